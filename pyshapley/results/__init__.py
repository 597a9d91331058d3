"""The study object, its tables, printing, plots and files."""
