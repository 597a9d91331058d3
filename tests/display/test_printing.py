"""The expected lines are what R 4.2 prints."""

import numpy as np
import pandas as pd
import pytest

from pyshapley.display._printing import format_numbers, format_table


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
