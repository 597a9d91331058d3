"""R's pick-freeze estimators of Sobol' indices, for independent inputs."""

from . import _twins  # noqa: F401 (importing it declares them)
