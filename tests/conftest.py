import os
import uuid

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

from tests import cheap

# Workers fill the cores, so idle threads would only spin.
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# glibc then reuses freed arrays, where it would fault in new pages for each.
KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**30), "MALLOC_TRIM_THRESHOLD_": str(2**30)}

if "PYTEST_XDIST_WORKER" in os.environ:  # tests that measure a child's memory need the defaults
    for name in KEEP_MEMORY:
        os.environ.pop(name, None)

DEFAULTS = cheap.swap(cheap.CHEAP)
# On a loaded machine, two runs that stall would pass for a slow model, whose design is then cut.
cheap.swap({"models._runner": {"LONG_STUDY": 1e9}})
plt.switch_backend("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """The workers read these as they start."""
    os.environ.update(ONE_THREAD | KEEP_MEMORY)


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    """The folder in which long studies are kept, apart from the user's own."""
    root = tmp_path_factory.getbasetemp() / f"cache-{uuid.uuid4().hex}"
    monkeypatch.setenv("XDG_CACHE_HOME", str(root))
    return root / "pyshapley"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def effort(request):
    if request.node.get_closest_marker("full"):
        cheap.swap(DEFAULTS)
    yield
    cheap.swap(cheap.CHEAP)
