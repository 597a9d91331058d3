"""The examples in the docstrings and the code of the manual run as written."""

import doctest
import inspect
import re
import runpy

import numpy as np
import pytest
from scipy import stats

import pyshapley as ps
from tests.support import ROOT, assert_agrees, need_ngspice, need_r, run_r
from validation.pictures import PAGES, blocks, saved_pictures

REFERENCE = {
    *("README", "benchmarks", "contributing", "differences-from-r", "interface"),
    *("limits-and-formats", "methods", "paper", "changelog", "programs-and-checkpoints"),
}
GUIDES = [page for page in PAGES if page.stem not in REFERENCE]


def public_objects():
    for module in (ps, ps.testmodels, ps.rcheck):
        for name in module.__all__:
            member = getattr(module, name)
            if callable(member):
                yield f"{module.__name__}.{name}", member
            if inspect.isclass(member):
                for method in vars(member):
                    if not method.startswith("_") and inspect.isroutine(getattr(member, method)):
                        yield f"{module.__name__}.{name}.{method}", getattr(member, method)


PUBLIC = dict(public_objects())


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_function_has_an_example_that_runs(name, tmp_path):
    if "rcheck" in name:
        need_r("sensitivity")
    names = {"ps": ps, "np": np, "stats": stats, "folder": tmp_path}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted > 0
    assert result.failed == 0


def test_the_interface_page_names_everything_public():
    words = set(re.findall(r"\w+", (ROOT / "vignettes" / "interface.md").read_text("utf-8")))
    assert {name.split(".")[-1] for name in PUBLIC} <= words


@pytest.mark.thorough
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda p: p.name
)
def test_python_code_of_the_manual(page, tmp_path, monkeypatch, capsys):
    if page.name == "checking-against-r.md":
        need_r("sensitivity")
    if page.name == "outside-simulators.md":
        need_ngspice()
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {"__name__": "__main__"})
    assert "Shapley" in capsys.readouterr().out
    assert saved_pictures(page, "python") == {path.name for path in tmp_path.glob("*.png")}


@pytest.mark.thorough
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "r")], ids=lambda p: p.name
)
def test_r_code_of_the_manual(page, tmp_path):
    (tmp_path / "page.R").write_text("\n".join(blocks(page, "r")), "utf-8")
    assert re.search("Shapley'? effects:", run_r("page.R", tmp_path))
    assert saved_pictures(page, "r") == {path.name for path in tmp_path.glob("*.png")}


@pytest.mark.parametrize("page", GUIDES, ids=lambda p: p.name)
def test_a_guide_asks_a_question_and_shows_the_pictures_that_its_code_saves(page):
    text = page.read_text("utf-8")
    shown = set(re.findall(r"\]\(figures/(.*?)\)", text))
    assert "?" in text.splitlines()[0]
    assert shown
    assert shown == saved_pictures(page, "python") | saved_pictures(page, "r")


def test_the_readme_leads_to_every_page_and_some_page_to_every_picture():
    readme, *others = (page.read_text("utf-8") for page in PAGES)
    assert {page.name for page in PAGES[1:]} == set(re.findall(r"vignettes/([\w-]+\.md)", readme))
    shown = set(re.findall(r"figures/([\w-]+\.png)", "".join([readme, *others])))
    assert shown == {path.name for path in (ROOT / "vignettes" / "figures").iterdir()}


@pytest.mark.full
def test_the_readme_shows_what_its_example_prints(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks(PAGES[0], "python")[0], names := {})
    heading, _, *lines = blocks(PAGES[0], "text")[0].splitlines()
    assert heading in str(names["study"])
    rows = [line.split() for line in lines]
    shown = names["study"].Shapley.loc[[name for name, *_ in rows]]
    # Other versions of NumPy may draw other points, so the allowance is four standard errors.
    np.testing.assert_allclose(np.array([row[1:] for row in rows], float), shown, atol=0.002)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w/.-]+)#?([\w-]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.full
@pytest.mark.thorough
def test_the_flood_study_agrees_with_its_reference(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = runpy.run_path(ROOT / "vignettes" / "flood.py")["study"]
    assert_agrees(study, ps.testmodels.flood().truth, 1e-4, widest=0.005)
    assert (tmp_path / "flood.png").exists()
