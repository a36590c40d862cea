"""Tables as programmes keep them. All values are invented."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxecho as je
from jaxecho.formulas.columns import with_columns_of
from jaxecho.formulas.parsing import read_formulas
from tests.support import flat
from tests.surveys.advice import counts, readings, table, workbook

SAMPLES = Path(__file__).with_name("inputs") / "records"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text("utf-8"))


def read(text, **options):
    return je.read_records(table(text), **options)


def is_expected(result, expected):
    if "rows" not in expected:
        return (result.hosts, result.infected) == (expected["hosts"], expected["infected"])
    rows = sorted(
        zip(result.year, result.host, result.positive, result.tested, result.place, strict=True)
    )
    wanted = sorted((y, host, p, t, place or "") for y, host, _, p, t, place in expected["rows"])
    years = pytest.approx([row[0] for row in wanted], abs=expected.get("year_tolerance", 1e-9))
    are_alike = [row[1:] for row in rows] == [row[1:] for row in wanted]
    return are_alike and [row[0] for row in rows] == years and np.isnan(result.age).all()


@pytest.mark.parametrize("file", [file for file in EXPECTED if EXPECTED[file]["call"] != "fit"])
def test_each_sample_gives_its_result_or_asks_for_what_leads_to_it(file):
    expected = EXPECTED[file]
    reader, options = getattr(je, expected["call"]), expected["options"]
    try:
        said, has_asked = flat(reader(SAMPLES / file, **options)), False
    except je.InputError as error:
        said, has_asked = str(error).replace(file, ""), True
    assert expected.get("says", "") in said
    if has_asked or "asks" in expected:
        assert has_asked
        assert next(expected[key] for key in ("asks", "or_asks", "says") if key in expected) in said
    results = readings(reader, SAMPLES / file, **options)
    assert results
    if {"rows", "hosts"} & expected.keys():
        assert any(is_expected(result, expected) for result in results)


@pytest.mark.parametrize("file", [file for file in EXPECTED if EXPECTED[file]["call"] == "fit"])
def test_each_regression_agrees_with_r_or_asks(file):
    expected, survey = EXPECTED[file], je.read_survey(SAMPLES / file)
    if "says" in expected:
        with pytest.raises(je.InputError, match=expected["says"]):
            with_columns_of(survey, read_formulas(expected["formula"]))
    else:
        fit = je.fit(survey, expected["model"], formulas=expected["formula"])
        assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        (
            "Año;Especie;Faenados;Porcentaje decomisado / 2016;Ovinos;50000;0,62 / "
            "2017;Ovinos;40000;0,45"
        ),
        "Species,Hydatid (%),Inspected / sheep,0.62,50000 / sheep,0.45,40000",
        "Species,Inspected,Proportion / sheep,50000,0.0062 / sheep,40000,0.0045",
        "Species,Inspected,Cases per 100 000 / sheep,50000,620 / sheep,40000,450",
        "Species,Inspected,rate_per_10k / sheep,50000,62 / sheep,40000,45",
        "Вид;Убито;Поражено, ‰ / овцы;50000;6,2 / овцы;40000;4,5",
        "Especie,Faena,Tasa por mil / ovino,50000,6.2 / ovino,40000,4.5",
        "Species,Killed,Condemned per 1000 killed / sheep,50000,6.2 / sheep,40000,4.5",
        "动物,屠宰数(万只),感染率(%) / 羊,5,0.62 / 羊,4,0.45",
        "Species,Slaughtered ('000 head),Positive / sheep,50,310 / sheep,40,180",
        "Species,Slaughtered (x1000),Positive (x1000) / sheep,50,0.31 / sheep,40,0.18",
        "Species,Slaughtered,Prevalence / ,(thousands),(%) / sheep,50,0.62 / sheep,40,0.45",
        "Species,Slaughtered,Prevalence / -,head,% / sheep,50000,0.62 / sheep,40000,0.45",
        "Species,Slaughtered (k),Prevalence (%) / sheep,50,0.62 / sheep,40,0.45",
        "host,Hydatid tested,Hydatid pos,Fluke pos / sheep,50000,310,1 / sheep,40000,180,2",
        "Species,Inspected,Fluke cases,Hydatid cases / sheep,50000,9,310 / sheep,40000,7,180",
        "Species,Inspected,Livers with hydatid cysts / sheep,50000,310 / sheep,40000,180",
        (
            "Casos humanos,Especie,Faena,Decomisos por hidatidosis / 7,ovino,50000,310 / "
            "9,ovino,40000,180"
        ),
        "Tierart,Anzahl untersucht,Anzahl positiv / Schaf,50000,310 / Schaf,40000,180",
    ],
)
def test_scales_and_names_that_leave_no_doubt(text):
    assert counts(read(text)) == [(310, 50000), (180, 40000)]


@pytest.mark.parametrize(("shown", "number_format"), [(0.62, "0.00"), (0.0062, "0.00%")])
def test_a_workbook_shows_by_its_format_whether_it_holds_percentages(shown, number_format):
    rows = [["host", "inspected", "prevalence (%)"], ["sheep", 50000, shown]]
    assert counts(je.read_records(workbook(rows, {"C": number_format}))) == [(310, 50000)]


PARTS = [(31, 140), (12, 95)]


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        ("year,Bezirk,host", "2016,Ober,dog 2016,Unter,dog 2016,Insgesamt,dog"),
        ("year,place,host", "2016,A,dog 2016,B,dog 2016,,dog"),
        ("year,place,host", "2016,A,dog 2016,B,dog ,Всего_по_району,"),
        ("host,year", "dog,2016 sheep,2016 All_species,2016"),
        ("year,host,sex", "2016,dog,M 2016,dog,F 2016,dog,M+F"),
        ("year,host,sex,notes", "2016,dog,M,a 2016,dog,F,b 2016,dog,Ambos,"),
        ("year,host,age", "2016,sheep,1-2 2016,sheep,2-6 2016,sheep,1-6"),
        ("year,host,age_min,age_max", "2016,sheep,1,2 2016,sheep,2,6 2016,sheep,1,6"),
        ("year,quarter,host", "2016,Q1,dog 2016,Q2,dog 2016,Annual,dog"),
        ("date,host", "2016-01,dog 2016-02,dog 2016,dog"),
        ("year,host", "2013/14,dog 2014/15,dog 2013/14-2014/15,dog"),
        ("year,host", "2013,dog 2014,dog Total_2013–14,dog"),
        ("No.,year,village,host", "1,2013,a,dog 2,2013,b,dog ,,,"),
        ("year,host", "2016,stray_dogs 2016,owned_dogs 2016,All_dogs"),
        ("年份,县,动物", "2016,甲,犬 2016,乙,犬 2016,合计,犬"),
    ],
)
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_a_total_in_any_column_above_or_below_its_parts(names, labels, order):
    sizes = ("31,140", "12,95", "43,235")
    rows = [f"{labels.split()[n].replace('_', ' ')},{sizes[n]}" for n in order]
    records = read(" / ".join([f"{names},positive,tested", *rows]))
    assert counts(records) == PARTS
    assert f"Skipped as totals: line {order.index(2) + 2}." in flat(records)


@pytest.mark.parametrize("seed", range(25))
def test_planted_subtotals_are_found_and_honest_tables_raise_no_question(seed):
    random = np.random.default_rng(seed)
    word = random.choice(["Total", "Subtotal", "Итого", "All", "Whole region", "Chubut"])
    honest, planted, wanted = [], [], []
    for year in range(2010, 2010 + random.integers(3, 6)):
        tested = random.integers(60, 400, random.integers(2, 6))
        positive = random.binomial(tested, 0.2)
        rows = [
            (year, f"p{n}", "dog", *pair)
            for n, pair in enumerate(zip(positive, tested, strict=True))
        ]
        total = (year, word, "dog", positive.sum(), tested.sum())
        honest += rows
        planted += [total, *rows] if seed % 2 else [*rows, total]
        wanted += [row[3:] for row in rows]
    names, order = ("year", "district", "host", "positive", "tested"), random.permutation(5)
    for rows in (honest, planted):
        text = " / ".join(",".join(str(row[n]) for n in order) for row in (names, *rows))
        assert counts(read(text)) == wanted


def test_subtotals_of_several_levels_with_no_word_for_them():
    text = (
        "place,host,tested,positive / North,dog,235,43 / A,dog,140,31 / B,dog,95,12 / "
        "South,dog,231,14 / C,dog,121,9 / D,dog,110,5 / Country,dog,466,57"
    )
    assert read(text).place.tolist() == list("ABCD")


def test_a_sum_across_every_column_and_a_total_of_another_host():
    text = "sex,host,age,tested,positive / m,sheep,2,140,31 / f,sheep,4,95,12 / Total,,6,235,43"
    assert counts(read(text)) == PARTS
    text = "place,host,tested,positive / A,dog,140,31 / B,dog,95,12 / Total,sheep,900,70"
    assert counts(read(text)) == [*PARTS, (70, 900)]


def test_a_mean_and_a_subtotal_of_one_row():
    start = "region,district,host,tested,positive / N,A,dog,140,31 / N,B,dog,95,12"
    assert counts(read(f"{start} / N,Average,dog,118,22")) == PARTS
    assert counts(read(f"{start} / N,Media,dog,80,22")) == [*PARTS, (22, 80)]
    text = f"{start} / N,,dog,235,43 / S,C,dog,50,5 / S,,dog,50,5 / ,,dog,285,48"
    assert counts(read(text)) == [*PARTS, (5, 50)]


def test_the_numbers_behind_a_rounded_percentage_are_used_whatever_their_name():
    records = read(
        "Species,YearMonth,Condition,NumberOfConditions,Throughput,PercentageOfThroughput / "
        "Sheep,2022-01,Hydatid cysts,178,700000,0.025 / Sheep,2022-01,Fluke,17560,700000,2.509",
        where="Condition=Hydatid cysts",
    )
    assert counts(records) == [(178, 700000)]


def test_a_sum_that_chance_explains_is_data():
    text = "place,host,tested,positive / A,dog,200,0 / B,dog,100,0 / C,dog,300,0"
    assert len(read(text)) == 3
    assert len(read("year,host,tested,positive / 1,dog,140,31 / 2,dog,95,12 / 3,dog,235,43")) == 3


def test_a_total_that_does_not_add_up_is_named_and_one_with_no_parts_is_a_record():
    records = read(
        "year,place,host,tested,positive / 2016,A,dog,140,31 / 2016,B,dog,95,12 / "
        "2016,Total,dog,260,45 / 2018,Total,dog,230,14"
    )
    assert (counts(records), records.place.tolist()) == ([*PARTS, (14, 230)], ["A", "B", ""])
    assert "line 4 has 260 and 45, but the sum of lines 2 and 3 is 235 and 43" in flat(records)


@pytest.mark.parametrize(
    ("cells", "years"),
    [
        ("2003-04;2004-05", [2003.5, 2004.5]),
        ("98/99;99/00;FY2016/17;FY19", [1998.5, 1999.5, 2016.5, 2019]),
        ("2016 г.;2017*;2018 (provisional)", [2016, 2017, 2018]),
        ("2017Q1;Q3 2017;2018-T2;II кв. 2019", [2017.125, 2017.625, 2018.375, 2019.375]),
        ("2020年第三季度;1st half 2021;Jan-Mar 2022", [2020.625, 2021.25, 2022.125]),
        ("ene-17;febrero de 2017;2017年3月;201704;5/2017;2017m6", 2017 + np.arange(0.5, 6) / 12),
        ("Apr 2016 - Mar 2017;2018-W27", [2016.75, 2018.5]),
        ("1 de julio de 2017;20180101", [2017 + 181 / 365.25, 2018]),
        ("0;0.25;1.5;2017.25", None),
        ("0;0.25;1.5;10.125", [0, 0.25, 1.5, 10.125]),
        ("2017.25;2017.1;2018.5", [2017.25, 2017.1, 2018.5]),
    ],
)
def test_periods(cells, years):
    rows = (f"{cell},dog,{n},50" for n, cell in enumerate(cells.split(";")))
    text = " / ".join(["year,host,positive,tested", *rows])
    if years is None:
        with pytest.raises(je.InputError, match="far from the other years"):
            read(text)
    else:
        assert read(text).year == pytest.approx(years, abs=1e-9)


@pytest.mark.parametrize(
    ("names", "first", "second"),
    [
        ("Año,Mes", "2016,Marzo", "2016,Septiembre"),
        ("Month of sampling,Year of sampling", "3,2016", "9,2016"),
        ("年,月", "2016,3月", "2016,9月"),
        ("year,date", "2016,2016-03-16", "2016,2016-09-16"),
        ("collected", "2016-03-16", "2016-09-16"),
    ],
)
def test_a_month_in_a_column_of_its_own(names, first, second):
    records = read(f"{names},host,positive,tested / {first},dog,31,140 / {second},dog,12,95")
    assert records.year == pytest.approx([2016 + 2.5 / 12, 2016 + 8.5 / 12], abs=0.005)


def test_a_workbook_that_made_numbers_of_months():
    rows = [["date", "host", "tested", "positive"], [4.2017, "dog", 9, 1], [10.202, "dog", 8, 1]]
    assert je.read_records(workbook(rows)).year == pytest.approx(
        [2017 + 3.5 / 12, 2020 + 9.5 / 12], abs=1e-9
    )


@pytest.mark.parametrize(
    "source",
    [
        (
            "place,host,tested_2016,tested_2018,pos_2016,pos_2018 / A,dog,140,95,31,12 / "
            "Total,dog,140,95,31,12"
        ),
        "host,2016,2018 / dog,31/140,12/95",
        "host,measure,2016,2018,Total / dog,tested,140,95,235 / dog,positive,31,12,43",
        "host,2016,,2018, / ,tested,positive,tested,positive / dog,140,31,95,12",
        (
            "Dogs tested (2016),Dogs positive (2016),Dogs tested (2018),Dogs positive (2018) / "
            "140,31,95,12"
        ),
        "year,Dogs tested,Dogs positive,Sheep tested,Sheep positive / 2016,140,31,, / 2018,95,12,,",
        [
            ["Dogs of the county"],
            ["host", 2016, None, 2018, None],
            [None, "tested", "positive", "tested", "positive"],
            ["dog", 140, 31, 95, 12],
        ],
    ],
)
def test_years_or_hosts_across_the_top(source):
    is_text = isinstance(source, str)
    records = je.read_records(table(source) if is_text else workbook(source, merged=["A2:A3"]))
    assert (counts(records), records.year.tolist()) == (PARTS, [2016, 2018])
    assert set(records.host) == {"dog"}


@pytest.mark.parametrize(
    ("text", "answers"),
    [
        ("host,inspected,prevalence / sheep,50000,0.62", [[(310, 50000)], [(31000, 50000)]]),
        ("host,inspected,rate / sheep,20000,31.5", [[(6300, 20000)], [(630, 20000)]]),
        ("In thousands / host,killed,positive / sheep,250,84", [[(84000, 250000)], [(84, 250)]]),
        (
            "place,host,tested,positive / Chubut,dog,235,43 / A,dog,140,31 / B,dog,95,12",
            [PARTS, [(43, 235), *PARTS]],
        ),
        (
            "sex,host,tested,positive / M,dog,140,31 / F,dog,95,12 / Both,dog,240,43",
            [PARTS, [*PARTS, (43, 240)]],
        ),
        ("host,tested,positive / dog,140,31 / Dog ,140,31", [PARTS[:1], PARTS[:1] * 2]),
        (
            (
                "No.,year,host,tested,positive / 1,1,dog,140,31 / 2,2,dog,95,12 / 3,1,dog,140,31 / "
                "4,2,dog,95,12"
            ),
            [PARTS, PARTS * 2],
        ),
        (
            "host,tested,positive / dog,140,31 / dog,95,– / dog,-,-",
            [[(31, 140), (0, 95)], PARTS[:1]],
        ),
        ("year,host,tested,positive / 2016,dog,140,31 / 9999,dog,95,12", [PARTS[:1], PARTS]),
        (
            "host,tested,positive / dog,140,31 / dog,95,12 / dog,2400,999",
            [PARTS, [*PARTS, (999, 2400)]],
        ),
        (
            "host,lab,tested,positive / dog,ELISA,140,31 / dog,PCR,140,12",
            [PARTS[:1], [(31, 140), (12, 140)]],
        ),
        (
            "host,tested,positive / stray dogs,140,31 / owned dogs,95,12 / dog,235,43",
            [PARTS, [*PARTS, (43, 235)]],
        ),
        ("host,inspected,hydatid,fluke / sheep,140,31,77", [PARTS[:1]]),
        ("host,inspected,total condemned,hydatidosis / sheep,140,77,31", [PARTS[:1], [(77, 140)]]),
        ("host,inspected,hydatid livers,cases / sheep,140,31,7", [PARTS[:1], [(7, 140)]]),
        ("host,killed,seen,positive,% / sheep,7400,140,31,22.1", [PARTS[:1], [(31, 7400)]]),
        (
            "host,organ,inspected,positive / sheep,liver,140,31 / sheep,lung,140,12",
            [PARTS[:1], [(31, 140), (12, 140)]],
        ),
        (
            "host,code,inspected,positive / sheep,A1,143,31 / sheep,B2,143,12",
            [[(31, 143)], [(31, 143), (12, 143)]],
        ),
        (
            "Вид,Болезнь,Исследовано,Выявлено / овцы,фасциолез,95,12 / овцы,эхинококкоз,140,31",
            [PARTS[:1], PARTS[::-1]],
        ),
    ],
)
def test_where_two_readings_survive_the_error_leads_to_each(text, answers):
    with pytest.raises(je.InputError):
        read(text)
    assert list(map(counts, readings(je.read_records, text))) == answers


@pytest.mark.parametrize(
    ("names", "cells", "answers"),
    [
        ("year", ("2001-03", "2004-06"), [[2001.21, 2004.46], [2002, 2005]]),
        ("year", ("2017.04", "2017.10"), [[2017.29, 2017.79], [2017.04, 2017.1]]),
        ("Rok", ("2016", "2017"), [[2016, 2017], [0, 0]]),
        ("round", ("1", "2"), [[1, 2], [0, 0]]),
    ],
)
def test_a_doubt_about_time_is_a_question(names, cells, answers):
    text = f"{names},host,positive,tested / {cells[0]},dog,31,140 / {cells[1]},dog,12,95"
    assert [r.year.round(2).tolist() for r in readings(je.read_records, text)] == answers


@pytest.mark.parametrize(
    "text",
    [
        "Categoría,Faenados,Positivos / Corderos,140,31 / Carneros,95,12",
        "host,class,tested,positive / sheep,young,140,31 / sheep,adult,95,12",
        "Lambs inspected,Lambs positive,Ewes inspected,Ewes positive / 140,31,95,12",
    ],
)
def test_lambs_need_an_age(text):
    with_ages, without = readings(je.read_records, text)
    assert (with_ages.age.tolist(), with_ages.age_upper.tolist()) == ([0, 2], [1, 7])
    assert counts(with_ages) == counts(without) == PARTS
    assert np.isnan(without.age).all()


def test_cysts_alone_may_be_animals():
    animals, cysts = readings(je.read_records, "host,inspected,hydatid cysts / sheep,140,31")
    assert (counts(animals), cysts.cysts.tolist()) == (PARTS[:1], [31])


def test_the_table_itself_shows_that_a_gap_is_none_and_that_a_number_is_mistyped():
    text = "host,tested,positive,negative / dog,140,31,109 / dog,95,,95 / dog,80,nil,80"
    assert counts(read(text)) == [(31, 140), (0, 95), (0, 80)]
    text = "host,tested,positive,negative,% / dog,140,31,109,22.1 / dog,95,21,83,12.6"
    assert "'%' is not the positives over the tested in line 3" in flat(read(text))
    assert "do not add up to the tested in line 3" in flat(read(text))


def test_every_row_and_column_is_used_or_named():
    header = "year,area,host,tested,positive,vet,"
    said = flat(
        read(
            f"Annual report / {header} / 2016,a,dog,140,31,N,x / # moved / {header} / "
            "2017,b,dog,9,1,N, / 2018,a,dog,,,N, / 2019,a,dog,8,2,N, / 2020,a,dog,95,12,N, / "
            "Source: the office",
            where="area=a",
            skip_lines=8,
        )
    )
    for words in (
        "Columns left out: 'vet' and column 7.",
        "above the header: line 1.",
        "comments: line 4.",
        "the header again: line 5.",
        "1 row (line 6).",
        "missing value: line 7.",
        "--skip-lines: line 8.",
        "notes: line 10.",
        "2 records",
    ):
        assert words in said


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"skip_lines": 9}, "no line 9"),
        ({"skip_lines": "3-2"}, "cannot be '3-2'"),
        ({"skip_lines": 2, "keep_lines": [2]}, "both"),
        ({"ignore": "vet"}, "no column 'vet' for --ignore"),
        ({"prevalence_per": 0}, "above 0"),
    ],
)
def test_an_answer_that_cannot_be_right_is_refused(options, words):
    with pytest.raises(je.InputError, match=words):
        read("host,tested,positive / dog,140,31", **options)


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        ("sex,age,examined,infected / m,1,35,3 / m,3,20,8 / m,All ages,55,11", (55, 11)),
        (
            "age,sex,cysts,frequency / 1,m,0,30 / 1,f,0,21 / 1,Total,0,51 / 1,m,2,3 / 1,Total,2,3",
            (54, 3),
        ),
        (
            (
                "id,age,organ,cysts / 1,2,liver,0 / 1,2,lung,0 / 1,2,total,0 / 2,3,liver,1 / "
                "2,3,lung,2 / 2,3,total,3"
            ),
            (2, 1),
        ),
        ("altitud,edad,quistes / Alta,1,0 / Media,2,3 / Media,3,1 / Baja,3,1", (4, 3)),
        ("name,age,result / Rex,1,neg / Bo,3,neg / Max,2,pos", (3, 1)),
        ("village,age,cysts / Alto,1,0 / Soma,2,3 / Soma,2,4", (3, 2)),
        ("village,age,cysts / Alto,1,0 / Alto,2,3 / Alto,3,4 / Total,6,7", (3, 2)),
        ("age,people examined,people positive / 7,35,3 / 9,20,8", (55, 11)),
    ],
)
def test_totals_and_names_like_them_in_a_survey(text, sizes):
    survey = je.read_survey(table(text))
    assert (survey.hosts, survey.infected) == sizes


@pytest.mark.parametrize(
    ("text", "answers"),
    [
        ("age,sample size,count / 1,48,4 / 2,55,13 / 4,41,15", [(144, 32), (3, 3)]),
        ("age,cysts / 1,- / 2,3 / 4,1", [(3, 2), (2, 2)]),
        ("village,age,cysts / Alto,1,0 / Alto,2,9 / Media,3,2", [(2, 1), (3, 2)]),
    ],
)
def test_questions_about_a_survey(text, answers):
    assert [(s.hosts, s.infected) for s in readings(je.read_survey, text)] == answers


def test_hosts_that_were_entered_twice_are_named():
    survey = je.read_survey(table("id,age,cysts / 1,1,0 / 2,2,3 / 2,2,3"))
    assert "line 4 repeats line 3" in flat(survey)
    rows = " / ".join(f"{age},{age % 3}" for age in range(1, 9))
    assert "repeat lines 2, 3" in flat(je.read_survey(table(f"age,cysts / {rows} / {rows}")))
