"""What each kind of study writes when it is saved, and `load`."""

from .._types import FilePath
from ..emulation._points import Points
from ..files import _archive as archive
from ..files import _law_forms as laws
from ..files._forms import Form, register, same
from ..surrogates.kriging import _stored as kriging
from ..surrogates.kriging._km import km
from ._blocks import BlockStudy
from ._data import DataPlan, DataStudy
from ._effects import EffectsStudy
from ._extension import EffectsPlan
from ._given_data import NeighbourPlan, NeighbourStudy, SubsetPlan, SubsetStudy
from ._higher_orders import DecompositionStudy, SaltelliStudy
from ._kriging import KrigingPlan, KrigingStudy
from ._neighbour_kin import ProportionalStudy, SubsetIndexStudy
from ._on_kriging import RosenblattPathStudy, ShapleyPathStudy
from ._permutation import PermutationPlan, PermutationStudy
from ._plan import Plan, ResampledPlan, SeededPlan
from ._ranks import RankStudy
from ._regression import RegressionPlan, RegressionStudy
from ._rosenblatt import RosenblattStudy
from ._sobol_on_paths import SobolPathStudy
from ._study import Study
from ._target import TargetStudy
from ._two_samples import ClassicalPlan, ClassicalStudy, EfficientStudy


def _planned(*names: str) -> dict[str, str]:
    """Fields of the study's plan, whose keys start with an underscore."""
    return {f"_{name}": f"_plan.{name}" for name in names}


_STUDY = (
    same("X", "colnames", "y", "outputs", "replicates", "interval", "call")
    | _planned("rows", "free", "first_run")
    | same("_told", "E", "V", "failed", "_failure_notes", "doubts", "_design_doubts")
)
_SHAPLEY_TABLES = same("Shapley", "SobolS", "SobolT")
_PERMUTATIONS = (
    _STUDY
    | same("model", "Xall", "Xset", "distribution", "d", "Nv", "m", "No", "Ni", "perms")
    | same("nboot", "conf", "ci")
    | _planned("exact", "seed")
    | _SHAPLEY_TABLES
)
_ROSENBLATT = (
    _STUDY
    | same("model", "distribution", "d", "N", "estimator", "sampling", "nboot", "conf", "ci")
    | _planned("seed")
    | same("S_full", "T_full", "S_ind", "T_ind")
)
_TWO_SAMPLES = same("X1", "X2", "nboot", "conf") | _planned("seed", "resamples")
_DIAGNOSTICS = same("_carriers", "_extrapolated", "_history_runs", "_history")
_FURTHER = same("interactions", "pme", "Owen", "PME")
_EFFECTS = (
    _STUDY
    | _FURTHER
    | same("model", "distribution", "d", "budget", "tol", "control", "conf", "groups", "design")
    | same("scramblings", "aggregated", "control_weight")
    | _planned(
        "varying", "owner", "families", "seeds", "orders", "free_points", "known", "arguments"
    )
    | same("_model_args")
    | _SHAPLEY_TABLES
    | _DIAGNOSTICS
)
_KRIGING = (
    _STUDY
    | _FURTHER
    | same("model", "distribution", "d", "budget", "tol", "conf", "groups", "nsim", "nboot")
    | same("design", "response", "surrogate", "Q2", "aggregated", "_integrated", "_trusted")
    | _planned("seed", "families", "shared", "points", "spare", "noisy", "progress")
    | _SHAPLEY_TABLES
)
_DATA = (
    _STUDY
    | same("d", "conf", "tol", "groups", "noise", "learner", "dropped", "explained", "chosen")
    | same("aggregated", "_rows_used")
    | _planned("seed", "varying", "owner", "named")
    | _SHAPLEY_TABLES
)
_TARGET = (
    _STUDY
    | same("model", "distribution", "d", "threshold", "upper", "budget", "conf", "tol", "groups")
    | same("probability", "method", "aggregated")
    | _SHAPLEY_TABLES
)
_NEIGHBOURS = (
    _STUDY
    | same("model", "method", "n_knn", "n_limit", "U", "n_perm", "noise", "rescale", "nboot")
    | same("boot", "boot_level", "conf", "parl", "w", "conf_int", "VE", "indices", "perms")
    | _planned("wanted", "subsets", "seed", "perms", "resamples")
    | same("Shap", "Sobol")
)
_SUBSETS = (
    _STUDY
    | same("names", "Ntot", "Ni", "cat", "weight", "discrete", "noise", "cost")
    | _planned("weights", "sizes", "seed", "resamples")
    | same("shapley")
)
_RESAMPLED = _STUDY | same("nboot", "conf") | _planned("seed", "resamples")
_REGRESSION = (
    _RESAMPLED
    | same("rank", "logistic", "sound", "semi", "tol", "max_iter", "parl", "lmg", "pmvd", "johnson")
    | same("SRC", "SRRC", "PCC", "PRCC", "SPCC", "SPRCC", "conf_int", "R2s", "indices", "w", "P")
    | _planned("measure")
)
_HIGHER_ORDERS = _STUDY | _TWO_SAMPLES | same("model", "S")
_CODE = ("model", "Xall", "Xset", "distribution")
_PATHS, _PATH_CODE = same("nsim", "Q2"), _CODE[1:]  # a kriging model is data, so it is stored


def _form(
    kind: str, cls: type[Study], plan: type, attributes: dict[str, str],
    code: tuple[str, ...] = _CODE, optional: tuple[str, ...] = (),
) -> Form:  # fmt: skip
    return Form(kind, cls, attributes, {"_plan": plan}, code, optional, derived=("_labels",))


register(
    *kriging.FORMS,
    *laws.FORMS,
    Form("points", Points, same("sampler", "owner", "seeds", "drawn")),
    _form("kriging study", KrigingStudy, KrigingPlan, _KRIGING),
    _form(
        "shapleyEffects",
        EffectsStudy,
        EffectsPlan,
        _EFFECTS,
        (*_CODE, "_model_args"),
        optional=(*_DIAGNOSTICS,),
    ),
    _form("shapleyData", DataStudy, DataPlan, _DATA, ("learner",)),
    _form("shapleyTarget", TargetStudy, Plan, _TARGET),
    _form("shapleyPerm", PermutationStudy, PermutationPlan, _PERMUTATIONS),
    _form("shapleyGP", ShapleyPathStudy, PermutationPlan, _PERMUTATIONS | _PATHS, _PATH_CODE),
    _form("sobolrt", RosenblattStudy, SeededPlan, _ROSENBLATT),
    _form("sobolrtGP", RosenblattPathStudy, SeededPlan, _ROSENBLATT | _PATHS, _PATH_CODE),
    _form(
        "sobol",
        ClassicalStudy,
        ClassicalPlan,
        _STUDY | same("model") | _planned("estimator") | _TWO_SAMPLES | same("S", "T"),
    ),
    _form(
        "sobolEff",
        EfficientStudy,
        ResampledPlan,
        _STUDY | same("model", "order") | _TWO_SAMPLES | same("S"),
    ),
    _form(
        "shapleysobol_knn", NeighbourStudy, NeighbourPlan, _NEIGHBOURS, optional=("Shap", "Sobol")
    ),
    _form(
        "pme_knn",
        ProportionalStudy,
        NeighbourPlan,
        _NEIGHBOURS | same("marg", "tol", "sound", "PME"),
        optional=("Shap", "Sobol"),
    ),
    _form(
        "sobolshap_knn",
        SubsetIndexStudy,
        NeighbourPlan,
        _NEIGHBOURS | same("id_cat", "return_shap", "randperm", "order", "sound", "S"),
        optional=("Shap", "Sobol"),
    ),
    _form("regression", RegressionStudy, RegressionPlan, _REGRESSION),
    _form(
        "sobolrank", RankStudy, ResampledPlan, _RESAMPLED | same("model", "nsample", "sound", "S")
    ),
    _form(
        "decomposition",
        DecompositionStudy,
        ResampledPlan,
        _HIGHER_ORDERS | same("order", "sound", "D"),
    ),
    _form("sobolSalt", SaltelliStudy, ResampledPlan, _HIGHER_ORDERS | same("scheme", "T", "S2")),
    _form(
        "sobolGP",
        SobolPathStudy,
        ResampledPlan,
        _HIGHER_ORDERS
        | same("type", "method", "nsim", "sequential", "sequential_tot", "candidate", "T"),
        (),
    ),
    _form(
        "blocks",
        BlockStudy,
        Plan,
        _STUDY | same("kappa", "M", "tol", "sound", "Beta", "S", "label", "S_B", "Shapley"),
    ),
    _form("shapleySubsetMc", SubsetStudy, SubsetPlan, _SUBSETS),
)


def load(path: FilePath) -> Study | km:
    """Open a study or a `km` that `save` wrote. Nothing in the file is executed.

    The model, callbacks and input law are code, so they are not stored and come back as None;
    `tell`, printing and plots do not need them. It costs no model run. A type checker learns the
    kind from `isinstance`.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> ps.shapleyEffects(None, case.inputs, 500, rng=0).save(folder / "study.psz")
    >>> study = ps.load(folder / "study.psz")
    >>> assert isinstance(study, ps.EffectsStudy)
    >>> study.tell(case.model(study.X)).Shapley.shape
    (3, 4)
    """
    return archive.load(path)
