"""The two sets of models on which estimators are judged: generated ones and engineering ones."""

from ._case import TABLES, Case

__all__ = ["TABLES", "Case"]
