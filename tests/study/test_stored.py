import dataclasses
import io
import json
import zipfile

import pytest

import pyshapley as ps
from pyshapley.files import _archive as archive
from pyshapley.files._former_engines import _RETIRED
from tests.support import DATA, ROOT

STUDY_FORMS = [form for form in archive.FORMS.values() if issubclass(form.cls, ps.Study)]


def stored_keys(file):
    return list(
        json.loads(zipfile.ZipFile(file).read("manifest.json"))["content"]["object"][1]["dict"]
    )


@pytest.mark.parametrize("form", STUDY_FORMS, ids=lambda form: form.kind)
def test_a_form_writes_every_field_of_its_class(form):
    declared = {field.name for field in dataclasses.fields(form.cls)} - {"_plan"}
    planned = {f"_plan.{field.name}" for field in dataclasses.fields(form.parts["_plan"])}
    assert set(form.attributes.values()) == declared | planned


@pytest.mark.parametrize("path", sorted(DATA.glob("version-*/*.psz")), ids=lambda path: path.stem)
def test_a_sample_is_written_again_with_every_key_that_it_had(path):
    archive.write(file := io.BytesIO(), ps.load(path))
    added = {"_carriers", "_extrapolated", "_history_runs", "_history"}
    added |= {"components", "outputs", "_mix", "_noisy"}
    added |= {"failed", "_failure_notes", "_known", "_arguments", "_model_args"}
    added |= {"interactions", "pme", "Owen", "PME"}
    added |= {"doubts", "_design_doubts", "_trusted", "errors"}
    added |= {"weights", "clusters", "serial", "missing", "left_out"}
    added |= {"_shown_by", "_in_series", "_stretch", "_subjects", "_shows_no_noise"}
    added |= {"_refits", "_noise", "explained"}
    added |= {"_is_drawn", "_keeps_law", "_screening", "by_output", "_cells"}
    added |= {"_trusted_runs", "_is_unmarked", "_derivation"}
    added |= {"_sketch", "_start", "_steps", "_first_model", "sound", "_departures", "_no_interval"}
    added |= {"_all_costs", "_law", "_record", "_spare", "_used", "_weights", "_units", "_seed"}
    added |= {"_pair_design", "_method", "_missed", "_progress", "_seeds", "_orders", "_owner"}
    added |= {"_families", "budget", "control", "design", "scramblings", "control_weight", "model"}
    kept = set(stored_keys(path)) - set(_RETIRED)
    assert kept <= set(stored_keys(file)) <= {*stored_keys(path), *added}


def test_the_manual_names_every_private_key():
    page = (ROOT / "vignettes" / "limits-and-formats.md").read_text("utf-8")
    keys = {key for form in STUDY_FORMS for key in form.attributes if key.startswith("_")}
    assert not [key for key in keys if f"`{key}`" not in page]


def test_what_a_user_adds_to_a_study_is_saved_with_it(tmp_path):
    study = ps.load(DATA / "version-1" / "sobolrt.psz")
    study.note = {"author": "A", "runs": [1, 2]}
    study.save(tmp_path / "study.psz")
    assert ps.load(tmp_path / "study.psz")["note"] == study.note


def test_a_file_that_lacks_a_field_is_refused(tmp_path):
    with zipfile.ZipFile(DATA / "version-1" / "sobolrt.psz") as whole:
        members = {name: whole.read(name) for name in whole.namelist()}
    with zipfile.ZipFile(tmp_path / "study.psz", "w") as damaged:
        for name, content in members.items():
            damaged.writestr(name, content.replace(b'"_seed"', b'"_sead"'))
    with pytest.raises(ValueError, match="damaged.*without.*_seed"):
        ps.load(tmp_path / "study.psz")
