"""The expected lines are what R 4.2 prints."""

import numpy as np
import pandas as pd
import pytest

import pyshapley as ps
from pyshapley.display._printing import format_numbers, format_table, supported_digits


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 1], ["0", "1"]),
        ([0.5, -0.25, np.nan], ["0.50", "-0.25", "NaN"]),
        ([4.967054e-09, 0], ["4.967054e-09", "0.000000e+00"]),
        ([0.0001], ["1e-04"]),
        ([0.001], ["0.001"]),
        ([0.99999996, -0.0], ["1", "0"]),
        ([123456789.0, 0.5], ["123456789.0", "0.5"]),
        ([1e-100, 1], ["1e-100", "1e+00"]),
    ],
)
def test_numbers(values, expected):
    assert format_numbers(values) == expected


def test_wide_tables_wrap_and_wide_letters_align():
    table = pd.DataFrame({"a" * 40: [1.0, 2.0], "b" * 40: [3.0, 4.0]}, ["水位", "x"])
    assert format_table(table).split("\n")[:4] == [
        "     " + "a" * 40,
        "水位" + " " * 40 + "1",
        "x   " + " " * 40 + "2",
        "     " + "b" * 40,
    ]


def test_digits_end_with_the_second_of_the_largest_standard_error():
    columns = {"original": [0.61234, -1e-5, np.nan], "std. error": [0.0123, 1e-7, np.nan]}
    shown = supported_digits(pd.DataFrame(columns | {"varPG": [1.234e-8, 0, np.nan]}))
    assert shown.to_numpy().tolist() == [
        ["0.612", "0.012", "1.2e-08"],
        ["0.000", "0.000", "0.0e+00"],
        ["NaN", "NaN", "NaN"],
    ]


def test_the_main_calls_round_and_the_mirrored_ones_do_not():
    case = ps.testmodels.linear()
    ours = ps.shapleyEffects(case.model, case.inputs, 500, control=False, rng=0)
    first = ours.Shapley["original"].iloc[0]
    assert f"X1    {first:.3f} " in str(ours)
    assert f">{first:.3f}<" in ours._repr_html_()
    theirs = ps.shapleyPermEx(case.model, distribution=case.inputs, Nv=100, No=10, rng=0)
    assert f"{theirs.Shapley['original'].iloc[2]:.7f}" in str(theirs)
