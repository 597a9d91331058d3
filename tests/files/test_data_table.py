"""`shapleyData` on a path."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import pyshapley as ps
from pyshapley.files._table_columns import read_data

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "cover": RANDOM.choice(["None", "forêt", "1", "a, b"], 40),
        "day": pd.to_datetime(RANDOM.integers(18_000, 19_000, 40), unit="D"),
        "y": RANDOM.normal(size=40).round(4),
        "depth": np.r_[np.nan, np.nan, RANDOM.random(38).round(4)],
    }
)
WRITERS = {
    "plain": lambda path: TABLE.to_csv(path, index=False),
    "with its index": lambda path: TABLE.to_csv(path),
    "German": lambda path: TABLE.to_csv(
        path, index=False, sep=";", decimal=",", encoding="cp1252", date_format="%d.%m.%Y"
    ),
    "R's": lambda path: TABLE.to_csv(path, index=False, sep="\t", na_rep="NA"),
    "workbook": lambda path: TABLE.to_excel(path, index=False, engine="openpyxl"),
}


def study(X, **more):
    return ps.shapleyData(X, "y", learner=LinearRegression(), rng=0, **more)


@pytest.mark.filterwarnings("ignore:Left out of the inputs")
@pytest.mark.parametrize("writer", WRITERS)
def test_a_file_gives_the_tables_study(writer, tmp_path):
    WRITERS[writer](tmp_path / "runs.xlsx")
    read, expected = study(str(tmp_path / "runs.xlsx")), study(TABLE)
    pd.testing.assert_frame_equal(read.X, expected.X)
    pd.testing.assert_frame_equal(read.Shapley, expected.Shapley)


def test_a_mark_that_could_be_either_is_asked_for(tmp_path):
    (path := tmp_path / "runs.csv").write_text(
        "x;y\n" + "".join(f"{i + 1},{100 + i * 37 % 41};{i % 7}\n" for i in range(30))
    )
    with pytest.raises(ValueError, match=r"Cannot read `X` from .*runs\.csv.*Give `decimal`"):
        study(path)
    assert study(path, decimal=",").X[0, 0] == 1.1


@pytest.mark.parametrize("kind", ["sum", "mean"])
def test_a_closing_row_of_totals_or_means_is_no_run(kind, tmp_path):
    closing = TABLE[["y", "depth"]].agg([kind]).assign(cover="All")
    pd.concat([TABLE, closing]).to_csv(path := tmp_path / "runs.csv", index=False)
    with pytest.raises(ValueError, match="line 42 holds the (totals|means) of the rows above"):
        study(path)


def test_a_row_of_units_is_no_header_and_a_spoilt_first_run_is_none_either(tmp_path):
    runs = "".join(f"s{i % 3},{i * 37 % 41},{i % 7},{i * i % 13}\n" for i in range(30))
    (path := tmp_path / "runs.csv").write_text(f"site,a,b,y\n,m,m,-\n{runs}")
    assert study(path).colnames == ["site", "a", "b"]
    path.write_text(f"site,a,b,y\ns1,#DIV/0!,3,4\n{runs}")
    with pytest.raises(ValueError, match="'a'.*#DIV/0!"):
        study(path)


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 3.5"])
def test_a_first_row_with_a_spoilt_cell_is_no_header(cell, tmp_path):
    table = TABLE[["y", "cover"]].assign(y=[cell, *TABLE["y"][1:]], z=np.arange(40) / 7)
    table.to_csv(tmp_path / "runs.csv", index=False)
    read = read_data(tmp_path / "runs.csv", None)
    assert (list(read), len(read)) == (["y", "cover", "z"], 40)


def test_a_line_break_stays_in_its_label(tmp_path):
    TABLE.replace("a, b", "a\nb").to_csv(tmp_path / "runs.csv", index=False)
    assert "a\nb" in set(read_data(tmp_path / "runs.csv", None)["cover"])


@pytest.mark.parametrize("loss", ["({})", "{}-"])
def test_an_accountants_negatives_cost_no_header_and_no_row(loss, tmp_path):
    signed = [(1.5, -1.5), *((i % 2 - 0.6, i % 2 - 0.7) for i in range(20)), (-2.5, -3.5)]
    rows = [[loss.format(-v) if v < 0 else str(v) for v in row] for row in signed]
    (path := tmp_path / "runs.csv").write_text("\n".join(map(",".join, [["x", "y"], *rows, []])))
    assert read_data(path, None).to_dict("split")["data"] == rows


def test_percentiles_may_name_the_columns(tmp_path):
    (path := tmp_path / "runs.csv").write_text("5%,95%\n1.5,2.5\n3.5,4.5\n0.5,7.5\n")
    assert list(read_data(path, None)) == ["5%", "95%"]
