"""What was released keeps its names, its arguments in their order, and their defaults.

tests/data/interface.json holds what `describe` gives for each release. Add to it, and never take
anything out, nor change a default that has no upgrade step; `python -m tests.test_interface` prints
today's.
"""

import inspect
import json

import pytest

import pyshapley as ps
from tests.support import DATA


def public():
    for module in (ps, ps.testmodels, ps.rcheck):
        for name in module.__all__:
            member, label = getattr(module, name), f"{module.__name__}.{name}"
            yield label, member
            if inspect.isclass(member):
                public = [
                    name for name in dir(member) if name[0] != "_" and not hasattr(ValueError, name)
                ]
                called = ["__call__"] if "__call__" in vars(member) else []
                yield from ((f"{label}.{name}", getattr(member, name)) for name in public + called)


def describe(member):
    """A function's parameters as text. Studies and errors are made by the library alone."""
    made_for_users = inspect.isclass(member) and issubclass(member, ps.Study | Exception)
    if made_for_users or not callable(member):
        return []
    parameters = inspect.signature(member).parameters.values()
    return [
        "keyword " * (p.kind == p.KEYWORD_ONLY) + str(p.replace(annotation=p.empty))
        for p in parameters
    ]


def in_order(parameters):
    return [text for text in parameters if not text.startswith(("keyword ", "**"))]


TODAY = dict(public())
RELEASED = json.loads((DATA / "interface.json").read_text("utf-8"))


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_call_still_means_the_same(name):
    released, today = RELEASED[name], describe(TODAY[name])
    # An argument that had no default may gain one.
    today = [text.split("=")[0] if text.split("=")[0] in released else text for text in today]
    assert in_order(today)[: len(in_order(released))] == in_order(released)
    assert set(released) <= set(today)
    assert all("=" in text or text.startswith("*") for text in set(today) - set(released))


def test_everything_public_is_pinned():
    """The fields of studies are pinned by the samples of saved ones."""
    pinned = [TODAY[name] for name in RELEASED]
    assert not [name for name, member in TODAY.items() if callable(member) and member not in pinned]


@pytest.mark.parametrize("name", [name for name, member in TODAY.items() if describe(member)])
def test_no_public_signature_says_any(name):
    signature = inspect.signature(TODAY[name])
    annotations = [p.annotation for p in signature.parameters.values()]
    assert "typing.Any" not in map(str, annotations)


if __name__ == "__main__":
    print(json.dumps({name: describe(member) for name, member in TODAY.items()}))
