"""The studies that estimators return: a class for each kind, and the form in which it is saved."""
