import contextlib
import datetime
import io
import json
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxecho as je
from jaxecho.surveys.reading import sources, values

INPUTS = Path(__file__).with_name("inputs")
AGES, COUNTS = [0.5, 1.5, 2, 7], [0, 3, 7, 1500]


def read(text, written_as="utf-8", **options):
    return je.read_survey(io.BytesIO(text.encode(written_as)), **options)


def assert_is_the_survey(survey):
    assert (survey.age.tolist(), survey.count.tolist(), survey.dropped) == (
        pytest.approx(AGES),
        COUNTS,
        0,
    )


@pytest.mark.parametrize(
    ("file", "expected"), json.loads((INPUTS / "expected.json").read_text("utf-8")).items()
)
def test_sample_files(file, expected):
    flags = expected.get("flags", [])
    options = {flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
    if "refused" in expected:
        with pytest.raises(je.InputError) as error:
            je.read_survey(INPUTS / file, **options)
        assert all(word in str(error.value) for word in expected["refused"])
    else:
        survey = je.read_survey(INPUTS / file, **options)
        assert (survey.hosts, survey.dropped) == (expected["hosts"], expected.get("dropped", 0))
        assert je.fit(survey, "P/1").parameters["rate"] == pytest.approx(expected["rate"], rel=5e-6)


@pytest.mark.parametrize(
    "text",
    [
        "age,count\r0.5,0\r1.5,3\r2,7\r7,1500",
        "sep=;\nAge;Cysts\n0,5;0\n1,5;3\n2;7\n7;1.500\n",
        "edad;quistes;\n0,5;0;\n1,5;3;\n2;7;\n7;1\u00a0500;\n",
        "age | worms\n0.5 | 0.0\n1.5 | 3.0\n2 | 7.0\n7 | 1.5E+03\n",
        "Survey of 2020\n\n  Age (years)   Liver cysts\n  -----------   -----------\n  0.5   0\n "
        " 1.5   3\n  2     7\n  7  1500\n",
        '"age" "count"\n"1" 0.5 0\n"2" 1.5 3\n"3" 2 7\n"4" 7 1500\n',
        '"","age","count"\n"1",0.5,0\n"2",1.5,3\n"3",2,7\n"4",7,1500\n',
        "# age and count, by site\nage,count\n0.5,0\n# second "
        "day\n1.5,3\n\nage,count\n2,7\n7,1500\n,1510\n",
        "Cyst count by "
        'age,2020\nid,age,cysts,note\nA,0.5,0,\nB,1.5,3,"thin,\nlame"\n'
        "C,2,7\nD,7,1500,\nMean,2.75,377.5,\nSource: abattoir records\n",
        "```\nid,age,count\n(no.),(years),(n)\n1,0.5,0\n2,1.5,3\n3,2,7\n4,7,1500\n```\n",
        "age,count\nmonths,\n6,0\n18,3\n24,7\n84,1500\n",
        "AgeMonths,WormCount\n6,0\n18,3\n24,7\n84,1500\n",
        "age,count\n6 mo,0\n1y 6m,3\n2 years,7\n7,1500\n",
        "年龄，包囊数\n６个月，0\n1.5岁，3\n2，7\n7，1500\n",
        "sheep,age,count\n1,0.5,0\n2,1.5,3\n3,2,7\n4,7,1500\n",
    ],
)
def test_ordinary_layouts(text):
    assert_is_the_survey(read(text))


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Edad (años);Nº de quistes", "cp1252"),
        ("Возраст, лет;Цисты", "cp1251"),
        ("Возраст;Цисты", "koi8_r"),
        ("Возраст;Цисты", "cp866"),
        ("年龄;包囊数", "gbk"),
        ("age;count", "utf-16-le"),
        ("age;count", "utf-16-be"),
        ("age;count", "utf-32"),
    ],
)
def test_encodings(header, encoding):
    survey = read(f"{header}\n0,5;0\n1,5;3\n2;7\n7;1500\n", encoding)
    assert_is_the_survey(survey)
    assert header.split(";")[0] in str(survey)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age,count\n1,0\n2019,3\n", "line 3.*year"),
        ("1,0\n2,5\nage,count\n3,1\n4,0\n", "line 1 looks like data"),
        ("age,count\n1,0\n2,1\n99,3\n", "line 4.*code"),
        ("age,count\n1,0\n2021-03-04,3\n", "line 3.*date"),
        ("age,count\n1,0\n1/2,3\n", "line 3.*date"),
        ("age,count\n1,2.5\n", "line 2.*whole"),
        ("age,count\n1,-1\n", "line 2.*negative"),
        ("age,count\n1,0\n1,many\n", "line 3.*'many'"),
        ("age,count\n0,3\n", "line 2.*--completed-years"),
        ("age,count\n5+,3\n", "line 2.*--oldest"),
        ("age,count\n3-1,3\n", "line 2.*backwards"),
        ("age,count\n0.5,0\n7,1,500\n", "line 3.*quotation"),
        ('age,count,note\n1,0,"big\n2,1,\n3,4,\n', "line 2.*quotation"),
        ("age (days);count\n1.500;3\n", "line 2.*--decimal"),
        ("age;count\n1;1.000\n2;2.000\n", "line 2.*--decimal"),
        ("age,age at death,count\n1,1,3\n", "'age' and 'age at death'.*--age"),
        ("age,count,n\n1,0,5\n1,1,2\n", "--frequency"),
        ("id,age,count\nA,1,0\nTotal,1,3\nB,2,2\n", "line 3.*total"),
        ("age,positive,tested\n1,5,4\n", "line 2.*more hosts"),
        ("1,0\n2,3\n", "--age 1 --count 2"),
        ("size,colour\n1,2\n", "--age"),
        ("age,count\n", "no row"),
        ("", "no table"),
        ("age,count,frequency\n1,1,1e12\n", "limit"),
        ("PK\x03\x04 and then nothing", "workbook"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(text, words):
    with pytest.raises(je.InputError, match=words):
        read(text)


def test_options_settle_each_doubt():
    assert read("age,liver,lung\n1,2,>3\n", count="liver + lung").count.tolist() == [6]
    assert read("1,0\n2,3\n", age=1, count=2).count.tolist() == [0, 3]
    assert read("age,count,n\n1,0,5\n1,1,2\n", frequency="n").hosts == 7
    assert read("age,count,n\n1,0,5\n1,1,2\n", frequency="none").hosts == 2
    assert read("age;count\n1;1.000\n2;2.000\n", decimal=",").count.tolist() == [1000, 2000]
    assert read("age,count\n26,1\n", age_unit="weeks").age == pytest.approx(0.5, abs=0.002)
    survey = read("age,count\n0,3\n1-2,0\n<1,0\n>4,0\n5+,0\n", completed_years=True, oldest=9)
    assert (survey.age.tolist(), survey.age_upper.tolist()) == ([0, 1, 0, 5, 5], [1, 3, 1, 9, 9])


def test_ranges_of_counts():
    survey = read("age,count\n1,>10\n1,10+\n1,11–30\n1,≥4\n1,<5\n")
    assert survey.count.tolist() == [11, 10, 11, 4, 0]
    assert survey.count_upper.tolist() == [np.inf, np.inf, 30, np.inf, 4]


def test_gaps_are_listed_by_line():
    survey = read(
        "Title\nage   count   sex\n1     0       F\n      3       M\n2     4       F\n2          "
        "   F\n3     N/A     M\n"
    )
    assert (survey.line.tolist(), survey.dropped_lines) == ([3, 5], (4, 6, 7))
    assert "lines 4, 6 and 7" in " ".join(str(survey).split())


def test_grouped_and_individual_results_are_one_survey():
    grouped = read("age,positive,tested\n1,1,2\n2,2,2\n")
    for individual in (
        "age,result\n1,pos\n1,neg\n2,POS\n2,pos\n",
        "age,infected\n1,+\n1,-\n2,+\n2,+\n",
    ):
        assert read(individual)._digest == grouped._digest
    assert grouped.outcome == "status"


def test_frames_and_arrays():
    columns = {"Age": AGES, "Cysts": COUNTS}
    for frame in (
        columns,
        pd.DataFrame(columns),
        pl.DataFrame(columns),
        np.column_stack([AGES, COUNTS]),
    ):
        assert_is_the_survey(je.read_survey(frame))
    gaps = {"age": [1, None, 2], "count": [1, 2, None]}
    for frame in (pd.DataFrame(gaps), pd.DataFrame(gaps).convert_dtypes(), pl.DataFrame(gaps)):
        assert je.read_survey(frame).dropped_lines == (2, 3)


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    for title in ("2020", "2021"):
        sheet = book.create_sheet(title)
        for row in (
            [],
            [None, "Age", "Cysts"],
            *([None, *pair] for pair in zip(AGES, COUNTS, strict=True)),
        ):
            sheet.append(row)
    book["2021"]["B4"] = datetime.date(2021, 2, 1)
    book.save(path := tmp_path / "survey.xlsx")
    assert_is_the_survey(je.read_survey(path, sheet="2020"))
    for sheet, words in [
        (None, "'2020' and '2021'.*--sheet"),
        (3, "row 4.*date"),
        ("2012", "no sheet"),
    ]:
        with pytest.raises(je.InputError, match=words):
            je.read_survey(path, sheet=sheet)


@pytest.mark.parametrize("kind", ["xls", "ods"])
def test_other_workbook_formats(kind):
    assert_is_the_survey(je.read_survey(INPUTS / f"workbook.{kind}"))


def test_limits(monkeypatch):
    for name in ("MOST_ROWS", "MOST_BYTES"):
        monkeypatch.setattr(sources, name, 5)
        with pytest.raises(je.InputError, match="limit"):
            je.read_survey(INPUTS / "clean.csv")


def test_files_as_published(outside_data):
    untouched = je.read_survey(
        outside_data("coyotes_as_published.csv"), age="age.cement", count="ech.count"
    )
    assert (untouched._digest, untouched.dropped) == (
        je.read_survey(outside_data("coyotes.csv"))._digest,
        4,
    )
    raccoons = je.read_survey(
        outside_data("raccoons_as_published.csv"), age="age_month", count="ad_worms"
    )
    assert raccoons.age[0] == 2.25 / 12


PIECES = st.sampled_from(
    [*"0123456789.,-+<>=e '\"/²٣", "y", " months", "NA", "inf", "1,500", "to", "total", "#", "\0"]
)
CELLS = st.lists(PIECES, max_size=6).map("".join) | st.text(max_size=5)


@settings(max_examples=1000)
@given(
    CELLS | st.floats() | st.integers() | st.dates() | st.none(), st.sampled_from([".", ",", None])
)
def test_a_cell_gives_a_value_or_our_error(cell, decimal):
    with contextlib.suppress(values.BadCell):
        span = values.cell_range(cell, decimal)
        assert span is None or not np.isnan([span.low, span.high]).any()


@settings(max_examples=600)
@given(
    st.sampled_from(
        ["age,count", "id,age,count", "age,positive,tested", "age,result", "age,count,n", ""]
    ),
    st.lists(st.lists(CELLS | st.integers(0, 9).map(str), max_size=4), max_size=5),
    st.sampled_from(",;\t "),
    st.just(b"") | st.binary(max_size=6),
    st.booleans(),
)
def test_a_table_gives_a_valid_survey_or_our_error(header, rows, separator, junk, completed):
    text = "\n".join(separator.join(row) for row in [header.split(","), *rows])
    with contextlib.suppress(je.InputError):
        survey = je.read_survey(
            io.BytesIO(text.encode() + junk), completed_years=completed, oldest=20
        )
        assert (survey.age >= 0).all()
        assert (survey.count % 1 == 0).all()


def test_a_small_file_takes_little_memory():
    tracemalloc.start()
    je.read_survey("example:sheep")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
