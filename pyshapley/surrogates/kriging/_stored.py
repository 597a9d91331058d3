"""What a kriging model writes when it is saved."""

from ...files._forms import Form, register, same
from ._kernel import Kernel
from ._km import km
from ._outputs import Mix
from ._process import Process
from ._trend import Trend
from ._warp import Warp

register(
    Form(
        "km",
        km,
        same(
            *("_process", "names", "nugget", "design", "response", "trend", "coef_trend"),
            *("covtype", "coef_cov", "coef_var", "jitter", "noise_var"),
            *("components", "outputs", "_mix", "_noisy"),
        ),
    ),
    Form(
        "process",
        Process,
        same("design", "response", "kernel", "trend", "variance", "noise", "known_beta", "jitter")
        | same("warp", "rivals"),
        derived=("solution", "points"),
    ),
    Form("warp", Warp, same("margins", "blend", "directions")),
    Form("mix", Mix, same("centre", "loadings", "left")),
    Form("kernel", Kernel, same("covtype", "ranges", "radial")),
    Form("trend", Trend, same("name", "centre", "span", "kept")),
)
