import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxecho as je
from jaxecho.messages import speaking, translated
from jaxecho.surveys.age_classes import AgeClasses
from jaxecho.surveys.records import hosts_text, origin_of_row, where_and_when
from tests.messages.made_up import MADE_UP, bare_words
from tests.support import flat

NAN = pytest.approx(np.nan, nan_ok=True)


def read(text, **options):
    return je.read_records(io.StringIO(text), **options)


def rows(records, *names):
    return list(zip(*(getattr(records, name).tolist() for name in names), strict=True))


def test_the_bundled_programme_keeps_its_credit():
    records = je.read_records("example:hutubi", oldest=7)
    assert (len(records), records.positive.sum(), records.tested.sum()) == (15, 1186, 2089)
    assert rows(records, "host", "age", "age_upper")[::5][:2] == [
        ("dog", NAN, NAN),
        ("sheep", 5, 7),
    ]
    assert "Zhang and others (2009)" in flat(records)


def test_a_baseline_as_a_spreadsheet_saves_it():
    records = je.read_records(Path(__file__).with_name("inputs") / "flat_baseline.csv")
    assert rows(records, "year", "host", "test", "positive", "tested")[:2] == [
        (2019, "dog", "coproantigen", 31, 140),
        (2019, "sheep", "inspection", 61, 80),
    ]
    assert (records.age_upper[-1], "'4+' is read as up to 7 years" in flat(records)) == (7, True)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Año;Especie;Positivos;Examinados\n2019;Perros;2;5\n2020;Ovinos;1;3\n", {}),
        ("year,animal,pos,neg\n2019,dogs,2,3\n2020,Sheep,1,2\n", {}),
        ("year,host,age,result\n2019,dog,all,2/5\n2020,sheep,,1/3\n", {}),
        ("year,host,tested,prevalence (%)\n2019,dog,5,40\n2020,sheep,3,33.3\n", {}),
        (
            "date,host,result\n"
            + "2019-01-01,dog,pos\n2019-01-01,dog,neg\n" * 2
            + "2019-01-01,dog,neg\n"
            "2020-01-01,sheep,pos\n2020-01-01,sheep,neg\n2020-01-01,sheep,neg\n",
            {},
        ),
        ("year,host,age,positive,tested\n2019,dog,1,2,5\n2020,sheep,2,1,3\n", {"age": "none"}),
        ("a,b,c,d\n2019,dog,2,5\n2020,sheep,1,3\n", {"year": "a", "positive": "c", "tested": "d"}),
        (
            "area,year,host,positive,tested\nx,2019,dog,2,5\ny,2019,dog,0,9\nx,2020,sheep,1,3\n",
            {"where": "area=x"},
        ),
    ],
)
def test_layouts(text, options):
    read_rows = rows(read(text, **options), "year", "host", "age", "positive", "tested")
    assert read_rows == [(2019, "dog", NAN, 2, 5), (2020, "sheep", NAN, 1, 3)]


def test_one_host_with_no_year_from_a_frame():
    records = je.read_records(pd.DataFrame({"positive": [17], "tested": [116]}), host="dog")
    assert rows(records, "year", "host", "positive", "tested") == [(0, "dog", 17, 116)]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("No. of cysts", 30),
        ("mean cysts", 1.5),
        ("cysts per infected animal", 6),
        ("Mean intensity", 6),
    ],
)
def test_cysts_however_they_are_given(name, value):
    assert read(f"host,age,infected,examined,{name}\nsheep,2,5,20,{value}\n").cysts.tolist() == [30]


def test_cysts_without_positives():
    records = read("host,age,examined,mean cysts\nsheep,2,20,1.5\n")
    assert rows(records, "positive", "tested", "cysts") == [(NAN, 20, 30)]


def test_days_groups_periods_totals_and_gaps():
    records = read(
        "year,host,group,age,days since dosing,positive,tested\n2018/19,dog,Stray,,0-45,1,9\n"
        "2019,sheep,,1,,1,4\n2019,sheep,,2,,2,5\n2019,sheep,,Total,,3,9\n2019,dog,,,30,,\n"
    )
    assert rows(records, "year", "host", "days_since_dosing_upper") == [
        (2018.5, "stray", pytest.approx(45)),
        *[(2019, "sheep", NAN)] * 2,
    ]
    assert "missing value: line 6. Skipped as totals: line 5." in flat(records).replace(
        "A period such as 2018/19 is dated at its middle. ", ""
    )


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2019,dog,,9,5,", "line 3: more hosts are positive"),
        ("2019,dog,,1.5,5,", "line 3.*whole"),
        (",dog,,1,5,", "line 3.*its year"),
        ("spring,dog,,1,5,", "line 3.*not a year"),
        ("42444,dog,,1,5,", "line 3.*Format the column as dates"),
        ("2019,,,1,5,", "line 3.*its host"),
        ("2019,sheep,0,1,5,", "line 3.*--completed-years"),
        ("2019,sheep,60,1,5,", "line 3.*--age-unit"),
        ("2019,sheep,2,4,5,3", "line 3.*fewer cysts"),
        ("2019,sheep,2,0,5,3", "line 3.*no animal is positive"),
    ],
)
def test_errors_name_the_line(row, words):
    with pytest.raises(je.InputError, match=words):
        read(f"year,host,age,positive,tested,cysts\n2018,sheep,1,1,2,7\n{row}\n")


@pytest.mark.parametrize(
    ("call", "line", "key"),
    [
        (lambda: read("year,host,tested,positive\n1,dog,9,1\n2,,9,1"), 3, None),
        (lambda: read("year,host,age,tested,positive\n1,dog,1,9,1\n\n2,dog,x,9,1"), 4, None),
        (lambda: read("year,tested,positive\n1,9,1"), None, None),
        (lambda: read("year,host,tested,positive\n1,dog,9,1", oldest=-1), None, "oldest"),
        (lambda: je.Survey(age=[1, 2, 3], count=[0, -1, 2]), 2, None),
        (lambda: je.Survey(age=[1, 2], count=[0, 1], group=["a"]), None, "group"),
    ],
)
def test_an_error_knows_its_line_or_its_argument(call, line, key):
    with pytest.raises(je.InputError) as caught:
        call()
    assert (caught.value.line, caught.value.key) == (line, key)


def test_what_is_said_of_records_can_be_translated():
    records = read("year,host,age,tested,positive\n1.5,dog,,9,1\n2,sheep,0.5-2,9,1\n3,sheep,2,,")
    origin = origin_of_row(records, 0)
    texts = [hosts_text(records, 0), hosts_text(records, 1), where_and_when(records, 0)]
    texts += [origin.dropped_text, *AgeClasses(np.array([0.5])).labels]
    assert texts == [
        "dogs",
        "sheep aged 0.5 to 2",
        "in year 1.5",
        "Dropped 1 row with a missing value: line 4.",
        "(0, 0.5]",
        "over 0.5",
    ]
    with speaking(MADE_UP):
        assert bare_words(" ".join(map(translated, texts))) == set()
