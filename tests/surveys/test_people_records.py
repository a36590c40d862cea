"""Reading records of people. Every table here is made up."""

import numpy as np
import pytest

import jaxecho as je
from jaxecho.surveys.reading.read_people import read_people_records


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (path := tmp_path / "people.csv").write_text(text.replace(" / ", "\n"), "utf-8")
        return read_people_records(path, **options)

    return read_text


def rows(records, *names):
    return list(zip(*(getattr(records, name).tolist() for name in names), strict=True))


@pytest.mark.parametrize(
    ("header", "is_screening"),
    [
        ("year,age,cases,population", False),
        ("Año,Grupo de edad,Casos notificados,Población", False),
        ("年份,年龄组,发病数,人口数", False),
        ("year,age,positive,tested", True),
        ("año,edad,positivos,examinados", True),
        ("年份,年龄,患病人数,筛查人数", True),
    ],
)
def test_headings_say_which_kind_it_is(read, header, is_screening):
    records = read(f"{header} / 2010,0-4,1,900 / 2010,5-79,7,8000 / 2010,80+,2,300")
    assert rows(records, "age", "age_upper", "count", "size") == [
        (0, 5, 1, 900),
        (5, 80, 7, 8000),
        (80, 100, 2, 300),
    ]
    assert set(rows(records, "is_screening", "end")) == {(is_screening, 2011 - is_screening)}


@pytest.mark.parametrize(
    ("ages", "bands"),
    [
        (["7-13"], [(7, 14)]),
        (["0-15", "15-60"], [(0, 15), (15, 60)]),
        (["<1", "1-4", "5"], [(0, 1), (1, 5), (5, 6)]),
    ],
)
def test_ages_are_in_completed_years_unless_bands_meet(read, ages, bands):
    lines = (f"2010,{age},{n},{500 + n}" for n, age in enumerate(ages))
    records = read(" / ".join(["year,age,cases,population", *lines]))
    assert rows(records, "age", "age_upper") == bands


def test_cases_are_of_the_whole_period(read):
    text = "year,cases,population / 2001-2005,9,100 / 2008/09,2,110 / 2012-Q2,1,120"
    records = read(text, date_order="years")
    assert rows(records, "start", "end") == [(2001, 2006), (2008.5, 2009.5), (2012.25, 2012.5)]
    assert records.exposure.tolist() == [500, 110, 30]
    assert np.isnan(records.age).all()


def test_totals_and_rates_are_left_out(read):
    records = read(
        "year,age,cases,population,rate per 100000 / 2010,0-14,3,10000,30.0 / "
        "2010,15+,8,40000,20.0 / 2010,Total,11,50000,22.0"
    )
    assert records.count.tolist() == [3, 8]


CASES = "year,cases,population / 2019,4,900 / 2020,1,910"


@pytest.mark.parametrize(
    ("text", "options", "error"),
    [
        ("age,cases,population / 0-4,1,90 / 5-9,2,80", {}, "no column gives the year"),
        ("year,age,cases / 2010,0-4,1 / 2010,5-9,2", {}, "needs cases and population"),
        ("year,cases,population,positive,tested / 2010,1,900,2,50", {}, "either cases"),
        ("year,cases,population / 2010-03-04,1,900", {}, "line 2.*need a period"),
        ("year,month,cases,population / 2010,1,1,900 / 2010,2,0,900", {}, "divides the years"),
        ("year,host,positive,tested / 2010,people,1,90 / 2010,dog,2,50", {}, "names animals"),
        (f"{CASES} / 2020,3,910", {}, "line 4.*line 3.*counted twice"),
        (f"{CASES} / 2021,3,", {}, "line 4.*no population"),
        (CASES, {"reported": {2002: 0.5}}, "no row of cases falls in it"),
        (CASES, {"reported": {2020: 0.5, "2019-2020": 1}}, "overlaps '2020'"),
        (CASES, {"reported": 0.5}, "table of periods"),
    ],
)
def test_bad_tables_are_refused(read, text, options, error):
    with pytest.raises(je.InputError, match=error):
        read(text, **options)


@pytest.mark.parametrize(
    "table",
    [
        {"year": [2010], "age": ["0-4"], "cases": [1], "population": [900]},
        {"year": [2010], "host": ["humanos"], "age": ["60-69"], "positive": [1], "tested": [90]},
    ],
)
def test_the_reader_of_animals_says_where_people_belong(table):
    with pytest.raises(je.InputError, match=r"under surveys\.people"):
        je.read_records(table)
