"""Columns of numbers, such as draws, after a spreadsheet has saved them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxecho as je
from jaxecho.storage.tables import as_csv
from jaxecho.surveys.numeric_columns import read_numeric_columns
from jaxecho.transmission.uncertainty import Variants

PLACE = "places.offal[Жамбыл, юг]"


def read(folder, contents, encoding="utf-8"):
    (folder / "draws.csv").write_bytes(contents.encode(encoding))
    return read_numeric_columns(folder / "draws.csv")


@pytest.mark.parametrize(
    ("contents", "encoding"),
    [
        (f'a,"{PLACE}"\n1.125,2e-05\n-3,\n', "utf-8-sig"),
        (f"a;{PLACE}\r\n1,125;2,00E-05\r\n-3;\r\n;\r\n", "cp1251"),
        (f"a;{PLACE};;\r\n1.125;0.00002;;\r\n−3;;;\r\n", "utf-8-sig"),
        (f"a\t{PLACE}\r\n1,125\t0,00002\r\n-3\t\r\n", "utf-16"),
        (f'a,"{PLACE}"\r"1,125","0,00002"\r-3,NA\r', "utf-8"),
        (f"sep=|\na|{PLACE}\n1,125|0,00002\n-3|\n", "utf-8"),
    ],
)
def test_every_locale_gives_the_same_numbers(contents, encoding, tmp_path):
    expected = {"a": [1.125, -3], PLACE: [2e-5, np.nan]}
    np.testing.assert_equal(read(tmp_path, contents, encoding), expected)


def test_one_column_may_have_decimal_commas(tmp_path):
    assert read(tmp_path, "a\r\n0,5\r\n2\r\n") == {"a": [0.5, 2]}


@pytest.mark.parametrize(
    ("contents", "complaint"),
    [
        ("a;b\n0,5;8.833.412.907\n", "line 2 has '8.833.412.907' under 'b', which is not a plain"),
        ("a;b\n0,5;1\n1;8.833\n", "line 3 has '8.833' under 'b', but line 2 has '0,5'"),
        ("a;b\n1;8.833\n", "could be the decimal mark or stand between thousands"),
        ('a,b\n1,"8,833"\n', "could be the decimal mark or stand between thousands"),
        ("a,b\n0,5,1,5\n", "line 2 has 4 cells under 2 names"),
        ("a,b\n1,75%\n", "not a plain number"),
        ("a,a\n1,2\n", "two columns are named 'a'"),
        ("a,\n1,2\n", "a column with no name"),
        ("", "it needs a line of names"),
        ("PK\3\4", "Save it as CSV"),
    ],
)
def test_a_doubtful_file_is_refused(contents, complaint, tmp_path):
    with pytest.raises(je.InputError, match=f"draws.csv: .*{complaint}"):
        read(tmp_path, contents)


@given(
    st.dictionaries(
        st.text('aЖ;,="- ', min_size=1).map(lambda place: f"key[{place}]"),
        st.lists(st.floats(allow_nan=False), min_size=2, max_size=2),
        min_size=1,
        max_size=3,
    )
)
def test_what_we_write_is_read_back(tmp_path_factory, columns):
    assert read(tmp_path_factory.getbasetemp(), as_csv(columns)) == columns


def test_a_simulation_takes_draws_with_semicolons(tmp_path):
    (tmp_path / "draws.csv").write_text("dogs.decay;dogs.log_sd\n8,5;2,75\n9;3\n")
    variants = Variants.of(je.read_scenario("example:kazakhstan"), tmp_path / "draws.csv", 10)
    assert variants.values("dogs.log_sd").tolist() == [2.75, 3]
