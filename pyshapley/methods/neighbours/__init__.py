"""R's estimators from a sample alone, through nearest neighbours or ranks."""

from . import _twins  # noqa: F401 (importing it declares them)
