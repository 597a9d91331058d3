"""Every setting that a method declares, tried on the stored sample of its study.

The cases come from the declarations, so a new setting or a new method is tested with no edit here.
"""

import functools
import inspect
import io

import pytest

import pyshapley as ps
from pyshapley._bridge._edits import up_to_date
from pyshapley.files import _archive as archive
from pyshapley.study._declaration import roles, settings_of
from tests.support import DATA

CLASSES = [form.cls for form in archive.FORMS.values() if issubclass(form.cls, ps.Study)]


@functools.cache
def samples():
    """The path of the newest sample of each class that has its results."""
    loaded = {path: ps.load(path) for path in sorted(DATA.glob("version-*/*.psz"))}
    return {type(x): path for path, x in loaded.items() if getattr(x, "y", None) is not None}


GUARDED = [
    pytest.param(cls, name, id=f"{cls.__name__}.{name}")
    for cls in CLASSES
    for name, role in settings_of(cls).items()
    # As in sensitivity, the list of `sobolGP` holds results, and no edit of it is read.
    if (role.fixed or role.check) and cls is not ps.SobolPathStudy
]


def as_r_sends(study):
    return {name: study[name] for name in ["X", *settings_of(study)]}


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_every_setting_is_saved(cls):
    study = ps.load(samples()[cls])
    marks = {name: f"the value of {name}" for name in settings_of(cls) if name != "colnames"}
    vars(study).update(marks)
    archive.write(file := io.BytesIO(), study)
    opened = archive.read(file, "the file")
    assert {name: opened[name] for name in marks} == marks


@pytest.mark.parametrize(("cls", "name"), GUARDED)
def test_an_edit_in_r_that_cannot_be_used_is_refused_by_name(cls, name):
    study = ps.load(samples()[cls])
    fields = as_r_sends(study)
    up_to_date(study, fields)
    with pytest.raises((ValueError, TypeError), match=f"`{name}`"):
        up_to_date(study, fields | {name: "nonsense"})


@pytest.mark.parametrize(
    ("call", "cls"),
    [
        (ps.shapleyEffects, ps.EffectsStudy),
        (ps.shapleyData, ps.DataStudy),
        (ps.shapleyTarget, ps.TargetStudy),
    ],
)
def test_a_main_call_declares_each_of_its_arguments(call, cls):
    arguments = set(inspect.signature(call).parameters) - {"rng", "model_args", "decimal"}
    assert arguments - {"distribution"} <= set(roles(cls))  # which makes a table an EffectsStudy
