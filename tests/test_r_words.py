"""Messages reach an R user in R's spelling."""

import re

import pytest

import pyshapley as ps
from pyshapley._bridge import _words, handle
from pyshapley._bridge._words import in_r_words
from tests.support import ROOT


def test_every_dotted_argument_of_the_r_package_is_respelled():
    pages = [page.read_text("utf-8") for page in (ROOT / "r_bridge" / "man").glob("*.Rd")]
    usage = "".join(re.findall(r"\\usage\{.*?\n\}", "".join(pages), re.S))
    dotted = set(re.findall(r"(\w+\.[\w.]+) = ", usage)) - {"return.var"}  # which only R has
    assert {"n.knn", "batch.size", "coef.cov", "return.std"} <= dotted
    assert {in_r_words(f"`{name.replace('.', '_')}`").strip("`") for name in dotted} == dotted


@pytest.mark.parametrize("word", ["`pme_knn`", "`conf_int`", "`S_full`", "`to_frame`", "'n_knn'"])
def test_functions_results_and_the_users_names_keep_their_underscores(word):
    assert in_r_words(word) == word


def test_a_new_argument_needs_no_entry(monkeypatch):
    monkeypatch.setattr(ps, "shapleyEffects", lambda model, warm_up=0, **model_args: None)
    monkeypatch.setattr(_words, "_dotted_arguments", _words._dotted_arguments.__wrapped__)
    message = "`warm_up` is `None`, and not in `model_args`."
    assert in_r_words(message) == "`warm.up` is `NULL`, and not in `model_args`."


def test_an_error_crosses_the_bridge_in_r_words():
    def named(**items):
        return {"kind": "list", "names": list(items), "items": list(items.values())}

    reply = handle("call", named(name="shapleysobol_knn", arguments=named(n_knn=1)), False)
    assert "`n.knn` must be" in str(reply)
