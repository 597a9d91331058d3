import json
import re
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyshapley as ps
from pyshapley.files import _archive as archive
from tests.support import DATA, assert_agrees

CASE = ps.testmodels.linear()
VERSION_1 = DATA / "version-1"


def assert_same_but_for_wording(now, then):
    """The main calls and kriging have new headings and notes since these texts were recorded.

    All other lines must be there as they were, in their order, and so must the notes' numbers.
    """
    reworded = re.compile(
        "Shapley'|Full first order|Design: |Kriging mean on|Sparse trend on|Share of the variance"
        "|Least share|The .* dominates|Confidence intervals: .* for both"
    )
    kept = [line for line in then.splitlines() if line and not reworded.match(line)]
    remaining = iter(now.splitlines())
    assert [line for line in kept if line not in remaining] == []
    numbers = re.compile(r"\d+(?:[.,]\d+)*%?")
    assert set(numbers.findall(then)) <= set(numbers.findall(now))


@pytest.mark.parametrize(
    "path", sorted(DATA.glob("version-*/*.psz")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_files_of_every_version_open_whole(path, monkeypatch):
    stored = ps.load(path)
    # The samples' texts have seven digits, which check more than a rounded printout would.
    monkeypatch.setattr("pyshapley.study._shapley.supported_digits", lambda table: table)
    monkeypatch.setattr("pyshapley.study._shapley.MANY_PRINTED", np.inf)
    then = path.with_suffix(".txt").read_text("utf-8")
    if hasattr(stored, "errors") or "varPG" in then:
        assert_same_but_for_wording(str(stored), then)
    else:
        assert str(stored) == then
    if isinstance(stored, ps.km):
        np.testing.assert_allclose(stored.predict(stored.design + 1e-9), stored.response, atol=1e-5)
        return
    if stored.y is None:
        told = ps.load(path.with_stem(path.stem.removesuffix("-waiting")))
        if "sound" in stored and path.parent.name < "version-6":
            stored.sound = False  # as it then was by default
        stored.tell(pd.DataFrame(told.y, columns=told.outputs))
        if path != VERSION_1 / "shapleyEffects-waiting.psz":  # its estimator has been corrected
            now, then = stored.to_frame(), told.to_frame()
            if isinstance(stored, ps.EffectsStudy) and path.parent.name < "version-6":
                gaps = (now["original"] - then["original"]).abs()  # with another surrogate
                assert (gaps <= np.minimum(4 * then["std. error"] + 1e-3, 0.1)).all()
            else:
                if "errors" in stored and path.parent.name < "version-5":  # with other intervals
                    now, then = (table.loc[:, :"original"] for table in (now, then))
                pd.testing.assert_frame_equal(now, then, atol=1e-5)
    assert stored.plot().has_data()


@pytest.mark.parametrize("name", ["shapleyEffects", "shapleyEffects-waiting"])
def test_the_surrogate_points_of_version_1_still_serve(name):
    stored = ps.load(VERSION_1 / f"{name}.psz")
    stored.tell(stored.X[:, 0] + stored.X[:, 2])  # two inputs of one law, so they share equally
    assert stored.control_weight > 0.9
    assert_agrees(stored, {"Shapley": [0.5, 0.5]}, widest=0.02)


def test_there_is_a_sample_of_every_version_and_of_every_stored_kind():
    manifests = [zipfile.ZipFile(p).read("manifest.json") for p in DATA.glob("version-*/*.psz")]
    assert {json.loads(text)["version"] for text in manifests} == {*range(1, archive.VERSION + 1)}
    everything = b"".join(manifests).decode()
    lacking = [kind for kind in archive.FORMS if f'"object": ["{kind}"' not in everything]
    assert not lacking


def test_a_checkpoint_of_version_1_resumes(tmp_path):
    shutil.copytree(VERSION_1 / "checkpoint", tmp_path / "runs")
    model = ps.Model(lambda X, k: k * X.sum(axis=1), checkpoint=tmp_path / "runs")
    X = np.arange(12.0).reshape(6, 2)
    with pytest.raises(ps.ResponseError, match="has changed"):
        model(X, k=3)
    assert (model(X, k=2).tolist(), model.reused) == ((2 * X.sum(axis=1)).tolist(), 6)


def test_a_checkpoint_of_version_4_with_labels_resumes(tmp_path):
    shutil.copytree(DATA / "version-4" / "checkpoint", tmp_path / "runs")
    X = pd.DataFrame({"x": [1.0, 2.0, 3.0], "k": pd.Categorical(["b", "a", "b"], ["b", "a"])})
    model = ps.Model(lambda T: 10 * T["x"], checkpoint=tmp_path / "runs")
    assert (model(X).tolist(), model.reused) == ([10, 20, 30], 3)


@pytest.mark.full
@pytest.mark.thorough
def test_a_design_saved_here_is_told_in_another_process(tmp_path):
    study = ps.shapleyEffects(None, CASE.inputs, 1000, rng=0)
    study.save(tmp_path / "study.psz")
    code = "import pyshapley as ps; x = ps.load('study.psz'); "
    code += "x.tell(x.X[:, 0] * x.X[:, 2]).save('study.psz')"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    theirs, ours = ps.load(tmp_path / "study.psz"), study.tell(study.X[:, 0] * study.X[:, 2])
    assert str(theirs) == str(ours)
    pictures = [x.plot().figure for x in (theirs, ours)]
    for picture in pictures:
        picture.canvas.draw()
    np.testing.assert_array_equal(*(picture.canvas.buffer_rgba() for picture in pictures))


def test_categories_survive(tmp_path):
    table = pd.DataFrame({"soil": ["clay", "sand"] * 10, "wet": [True, False, False, True] * 5})
    study = ps.shapleysobol_knn(X=table, rng=0)
    study.save(tmp_path / "study.psz")
    pd.testing.assert_frame_equal(ps.load(tmp_path / "study.psz").X, study.X)


@given(st.floats(0, 0.999), st.booleans())
def test_damage_is_noticed_or_harmless(tmp_path_factory, where, cut):
    data = bytearray((VERSION_1 / "sobolrt.psz").read_bytes())
    place, path = int(where * len(data)), tmp_path_factory.mktemp("damaged") / "study.psz"
    data[place] ^= 0xFF
    path.write_bytes(data[:place] if cut else data)
    try:
        loaded = ps.load(path)
    except ValueError as error:
        assert "damaged" in str(error)
    else:  # the byte was one that a zip file does not use
        np.testing.assert_array_equal(loaded.y, ps.load(VERSION_1 / "sobolrt.psz").y)
        assert str(loaded) == (VERSION_1 / "sobolrt.txt").read_text("utf-8")


def test_newer_versions_and_pickles_are_refused(tmp_path):
    def write(version):
        with zipfile.ZipFile(tmp_path / "x", "w") as file:
            manifest = {"format": "pyshapley", "version": version, "content": {"array": "0.npy"}}
            file.writestr("manifest.json", json.dumps(manifest))
            with file.open("0.npy", "w") as member:
                np.save(member, np.array([{}]), allow_pickle=True)
        return tmp_path / "x"

    with pytest.raises(ValueError, match=f"version {archive.VERSION + 1}, from a newer"):
        ps.load(write(archive.VERSION + 1))
    with pytest.raises(ValueError, match="damaged.*allow_pickle"):
        ps.load(write(1))


def test_a_failed_save_leaves_the_old_file(tmp_path):
    study = ps.sobolrt(None, CASE.inputs, 5, rng=0)
    study.save(tmp_path / "study.psz")
    before, study.note = (tmp_path / "study.psz").read_bytes(), object()
    with pytest.raises(TypeError, match="cannot be saved"):
        study.save(tmp_path / "study.psz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.skipif(sys.platform == "win32", reason="its files have no such modes")
@pytest.mark.parametrize("method", ["save", "write_design"])
def test_a_private_file_stays_private(method, tmp_path):
    (path := tmp_path / "private").touch(0o600)
    getattr(ps.sobolrt(None, CASE.inputs, 5, rng=0), method)(path)
    assert path.stat().st_size and path.stat().st_mode & 0o777 == 0o600
