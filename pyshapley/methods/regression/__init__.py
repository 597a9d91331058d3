"""R's measures of importance in a regression, and the effects of linear Gaussian models."""

from . import _twins  # noqa: F401 (importing it declares them)
