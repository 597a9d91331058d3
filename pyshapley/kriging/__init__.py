"""Kriging: the fit, its conditional paths, and the estimators run over paths."""
