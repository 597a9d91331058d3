"""The grammar of a program's output: what it reads, and what it refuses with a quotation."""

import re
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyshapley.files._run_output import read_run
from pyshapley.models._templates import filled


def read(text, *wanted, **inputs):
    outputs = read_run(text, wanted, inputs)
    if outputs[0].name is None:
        return [output.value for output in outputs]
    return {output.name: output.value for output in outputs}


READ = [
    ("1.5", [1.5]),
    ("  0.15D+01 -2.5-101\n", [1.5, -2.5e-101]),
    ("1\n2\n", [1, 2]),
    ("1.5,2.5\n", [1.5, 2.5]),
    ("1,5;2,5", [1.5, 2.5]),
    ("1.5\nDone in 3 s", [1.5]),
    ("Solver 3\n1.5 2.5", [1.5, 2.5]),
    ("y =\n\n  1.5", [1.5]),
    ("[1] 1.5", [1.5]),
    ("1.5 m  # at the dyke", [1.5]),
    ("Result: 1.5", [1.5]),
    ("Started with 4 threads\nlevel: 1,5 m\nmax cost: 2", [1.5, 2]),
    ("x 1.5 d -2.5", [1.5, -2.5]),
    ("error 0.001", [0.001]),
    ("Cycles to failure: 150000", [150000]),
    ("Failure load: 150\nExit temperature: 300", [150, 300]),
    ("Maximum stress in beam 1.5", [1.5]),
    ("My Solver 2.1\nResult: 1.5", [1.5]),
    ("Number of iterations: 12\nResult: 1.5", [1.5]),
    ("y = 1.5, 12 iterations", {"y": 1.5}),
    ("# t\nlevel,cost\n1.5,2\n", {"level": 1.5, "cost": 2}),
    ("level;cost\n1,5;2\n", {"level": 1.5, "cost": 2}),
    ("level cost\nm [EUR]\n1.5 2\nDone in 3 s", {"level": 1.5, "cost": 2}),
    ("case,y\nCase 3,1.5", {"y": 1.5}),
    ("failed\n0", {"failed": 0}),
    ("Solver 3\nmax level = 1.5 m\nstatus = ok\ncost=2\n", {"max level": 1.5, "cost": 2}),
    ("a=1.5, b=2;c = 3 d = 4,e=5", {"a": 1.5, "b": 2, "c": 3, "d": 4, "e": 5}),
    ("a = 1.5 e1 = 2 x = 3", {"a": 1.5, "e1": 2, "x": 3}),
    ("level = 1,5\r\n", {"level": 1.5}),
    ("date = 2026-01-05\nmesh = 10x20\nmode = 2D\ny = 1.5 +/- 0.1", {"y": 1.5}),
    ("\x1b[32my(1,2) = 3\x1b[0m\ntol <= 4", {"y(1,2)": 3}),
]
# The last line of each is the one at fault.
REFUSED = [
    "No convergence after 500 iterations",
    "Error 12",
    "Error: 12",
    "3 errors",
    "Exit status 3",
    "Solver failure: 3",
    "Overflow in cell 12",
    "Instability at time 3.2",
    "Solved in 3.2 s",
    "Time step too small 1e-12",
    "No convergence, y = 3",
    "Result: 1.5\nDone in 3 s",
    "1.5\nTime: 3 s",
    "y = 1.5E 03",
    "x = 1\ny = 15E 03",
    "x = 1\ny = - 1.5",
    "y = 1 234.5",
    "y = 1.5 2.5",
    "y = 1.5, 2.5",
    "y = 1.5 x 10^3",
    "y = 1 / 3",
    "x = 1\ny = -1.#IND",
    "Result: 1.5 E+03",
    "Result: 1 234.5",
    "1.000E+00 -1.234E+00-2.345E+00",
    "x = 1\nx = 2",
    "a b\n1 2\n3 4",
    "y = 2\nx = ******",
    "1.0 ******",
    "x = 1,234",
    "1,5",
]


@pytest.mark.parametrize("text, outputs", READ)
def test_outputs_are_read(text, outputs):
    assert read(text) == outputs


@pytest.mark.parametrize("text", REFUSED)
def test_a_refusal_quotes_the_line(text):
    with pytest.raises(ValueError, match=re.escape(f"'{text.splitlines()[-1]}'")):
        read(text)


@pytest.mark.parametrize("text", ["", "step 1\nstep 2\n3.5", "No convergence\n500", "*****\n1.5"])
def test_numbers_that_could_be_anything_are_refused(text):
    with pytest.raises(ValueError):
        read(text)


def test_only_the_wanted_lines_need_be_understood():
    log = "grid = 10 20\nt = 1\nt = 2\nPeak = 1.5\nTotal cost: 7 EUR\nDone in 3 s"
    assert read(log, "peak", "total cost") == {"Peak": 1.5, "Total cost": 7}
    with pytest.raises(ValueError, match="'t = 2' gives 't' a second value"):
        read(log, "t")


def test_an_input_that_is_repeated_is_no_output():
    assert read("a = 0.25\ny = 2", a=0.25) == {"y": 2}
    assert read("a = 0.25\n2", a=0.25) == [2]
    assert read("T = 350", T=300) == {"T": 350}


FINITE = st.floats(allow_nan=False, allow_infinity=False)
STYLES = st.sampled_from(["{:.17g}", "{:+.16E}", "{!r}", "{:30.16e}"])
SENTENCES = st.builds(
    str.format,
    st.sampled_from([
        "No convergence after {} iterations", "Done in {} s", "Solver stopped at time {}",
        "licence server did not answer within {} seconds", "ERROR: cannot open unit {}",
        "{} elements have a negative volume", "Matrix is singular in row {}",
    ]),
    st.integers(0, 10**6) | st.floats(0, 1e6),
)  # fmt: skip


@given(FINITE)
def test_a_value_comes_back_with_all_its_digits(x):
    assert read(filled("y = {{x}}", {"x": x})) == {"y": x}


@settings(max_examples=150)
@given(
    st.lists(FINITE, min_size=1, max_size=4),
    STYLES,
    st.sampled_from(["assigned", "row", "column", "table"]),
    st.lists(SENTENCES, max_size=2),
    st.lists(SENTENCES, max_size=2),
    st.sampled_from(["\n", "\r\n"]),
)
def test_sentences_around_the_outputs_never_change_them(values, style, form, above, below, ending):
    cells, names = [style.format(x) for x in values], [f"y{j}" for j in range(len(values))]
    lines = {
        "assigned": [f"{name} = {cell}" for name, cell in zip(names, cells)],
        "row": ["\t".join(cells)],
        "column": cells,
        "table": [";".join(names), ";".join(cells)],
    }[form]
    try:
        outputs = read_run(ending.join([*above, *lines, *below]))
    except ValueError as error:  # whole numbers under a complaint may be its code
        assert "reports a failure" in str(error) and all(x % 1 == 0 for x in values)
    else:
        assert [output.value for output in outputs] == values


@settings(max_examples=100)
@given(st.lists(SENTENCES, min_size=1, max_size=3))
def test_sentences_alone_give_no_response(sentences):
    with pytest.raises(ValueError, match="the line '"):
        read("\n".join(sentences))


@settings(max_examples=200)
@given(FINITE, st.sampled_from(["y = {}", "Result: {}"]), st.integers(1, 30))
def test_a_number_with_a_blank_inside_is_never_read_as_another(x, line, place):
    number = f"{x:.6E}"
    place = 1 + place % (len(number) - 1)
    with suppress(ValueError):
        values = [o.value for o in read_run(line.format(f"{number[:place]} {number[place:]}"))]
        # Beside a label, two whole words may be two outputs, which other runs then contradict.
        assert values == [float(number)] or (":" in line and len(values) == 2)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*'019.,;=:+-*#|"() \t\n', "E", "y", "nan", "Error", "é"])))
def test_any_text_is_read_or_refused(pieces):
    with suppress(ValueError):
        outputs = read_run("".join(pieces))
        assert outputs and all(isinstance(output.value, float) for output in outputs)


def test_a_comma_after_an_exponent_separates_two_outputs():
    outputs = read_run("stress,strain\n1.234567E+03,0.00125\n")
    assert [output[:2] for output in outputs] == [("stress", 1234.567), ("strain", 0.00125)]
