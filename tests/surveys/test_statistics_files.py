"""SPSS and Stata files. All values are invented."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import jaxecho as je
from jaxecho.formulas.columns import with_columns_of
from jaxecho.formulas.design import ModelMatrix
from jaxecho.formulas.parsing import read_formulas

DAY = datetime.date(2016, 5, 16)
STATA_DAYS, SPSS_DAYS = (
    (DAY - datetime.date(*epoch)).days for epoch in ((1960, 1, 1), (1582, 10, 14))
)


@pytest.fixture(params=[pyreadstat.write_sav, pyreadstat.write_dta])
def saved(request, tmp_path):
    def save(columns, **labels):
        request.param(pd.DataFrame(columns), tmp_path / "file", variable_value_labels=labels)
        return tmp_path / "file"

    return save


def test_an_option_may_give_the_code_or_the_label(saved):
    file = saved(
        {"age": [1, 2, 3, 4], "sex": [1, 2, 2, 2], "result": [5, 6, 7, 5]},
        sex={1: "ram", 2: "ewe"},
        result={5: "reactor", 6: "clear", 7: "spoilt"},
    )
    for sex, yes, gap in ((2, 5, 7), ("ewe", "Reactor", "spoilt")):
        survey = je.read_survey(file, where={"sex": sex}, positive_code=yes, missing=gap)
        assert (survey.count.tolist(), survey.dropped_lines) == ([0, 1], (3,))
    formulas = read_formulas("rate ~ sex")
    survey = with_columns_of(je.read_survey(file, positive_code=5, missing=7), formulas)
    assert ModelMatrix(survey, formulas, {"sex": 1}).reference == {"sex": "ram"}


def test_labels_among_numbers(saved):
    labels = {0: "Clean", 10: "10 or more", 98: "Unknown", 99: "Carcass lost"}
    file = saved({"age": [1, 2, 3, 4, 5], "cysts": [0, 3, 10, 98, 99]}, cysts=labels)
    with pytest.raises(je.InputError, match=r"row 5: 'Carcass lost'.*--missing 99"):
        je.read_survey(file)
    survey = je.read_survey(file, missing=99)
    assert (survey.count.tolist(), survey.count_upper.tolist()) == ([0, 3, 10], [0, 3, np.inf])


def test_classes_of_burden_are_read_by_their_labels(saved):
    file = saved({"age": [1, 2, 3], "cysts": [0, 1, 2]}, cysts={0: "No cysts", 1: "1-5", 2: ">5"})
    assert je.read_survey(file).count_upper.tolist() == [0, 5, np.inf]


def test_codes_that_share_a_label_stay_apart(saved):
    columns = {"age": [1, 2, 3], "cysts": [0, 1, 2], "owner": [1, 2, 3]}
    file = saved(columns, owner={1: "Ana", 2: "Ana", 3: "Bo"})
    assert je.read_survey(file, cluster="owner").cluster.tolist() == ["Ana (1)", "Ana (2)", "Bo"]
    assert je.read_survey(file, where="owner=Ana").hosts == 2


@pytest.mark.parametrize(
    ("display", "stored"),
    [
        *((form, STATA_DAYS) for form in ("%td", "%tdCCYY-NN-DD", "%d", "%-td")),
        *((form, STATA_DAYS * 864e5 + 5e6) for form in ("%tc", "%tCDDmonCCYY_HH:MM")),
        ("%tw", 56 * 52 + 19),
        ("%tm", 56 * 12 + 4),
        ("%tqCCYY-q", 56 * 4 + 1),
        *((form, SPSS_DAYS * 86400) for form in ("DATE11", "ADATE10", "EDATE10", "SDATE10")),
        *((form, SPSS_DAYS * 86400 + 5e3) for form in ("JDATE7", "DATETIME20", "YMDHMS20")),
        ("MOYR8", (SPSS_DAYS - 15) * 86400),
        ("QYR8", (SPSS_DAYS - 45) * 86400),
        ("WKYR10", (SPSS_DAYS - 3) * 86400),
    ],
)
def test_every_format_of_date(display, stored, tmp_path):
    frame = pd.DataFrame({"date": [float(stored)], "tested": [9], "positive": [2]})
    write = pyreadstat.write_dta if "%" in display else pyreadstat.write_sav
    write(frame, tmp_path / "file", variable_format={"date": display})
    year = je.read_records(tmp_path / "file", host="dog").year
    assert year == pytest.approx([2016 + 136 / 366], abs=1.5 / 366)


def test_single_precision_is_read_as_it_was_typed(tmp_path):
    frame = pd.DataFrame({"age": np.float32([0.2, 1.1]), "cysts": [0, 2]})
    frame.to_stata(tmp_path / "file.dta", write_index=False)
    for source in (frame, tmp_path / "file.dta"):
        assert je.read_survey(source).age.tolist() == [0.2, 1.1]
    assert je.read_survey(tmp_path / "file.dta", where="age=0.2").hosts == 1


def test_an_old_stata_file_in_a_named_encoding(tmp_path):
    written = "Жамбыл".encode("cp1251").decode("latin-1")
    frame = pd.DataFrame({"age": [1], "cysts": [2], "area": [written]})
    frame.to_stata(file := tmp_path / "file.dta", version=114, write_index=False)
    assert je.read_survey(file, group="area", encoding="cp1251").group.tolist() == ["Жамбыл"]
    with pytest.raises(je.InputError, match="not an encoding"):
        je.read_survey(file, encoding="kazakh")
