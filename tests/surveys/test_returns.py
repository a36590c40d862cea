"""Returns whose layout, footnotes or labels change what their numbers mean. All are invented."""

import numpy as np
import pytest

import jaxecho as je
from jaxecho.messages import speaking, translated
from jaxecho.notes import SYNTHETIC, marked
from tests.messages.made_up import MADE_UP, bare_words
from tests.support import flat
from tests.surveys.advice import counts, readings, table

YEARLY = "Year,Examined,Positive / 2016,210,12 / 2017,190,7"


def read(text, **options):
    return je.read_records(table(text), host="sheep", **options)


@pytest.mark.parametrize(
    ("heading", "sign"),
    [("Prevalence (o/oo)", ""), ("Prevalencia 0/00", ""), ("ЭИ %о", ""), ("Prevalence", "‰")],
)
def test_per_mille_is_known_however_it_is_typed(heading, sign):
    text = f"Year,Examined,{heading} / 2016,20000,6.2{sign} / 2017,30000,4.5{sign}"
    assert counts(read(text)) == [(124, 20000), (135, 30000)]


def test_a_scale_in_a_footnote_is_a_question():
    text = "Year,Examined,Prevalence* / 2016,2000,6.0 / 2017,3000,2.0 / * per 1000 head"
    with pytest.raises(je.InputError, match="footnote"):
        read(text)
    assert counts(read(text, prevalence_per=1000)) == [(12, 2000), (6, 3000)]
    text = "Year,Examined*,Positive / 2016,20,12 / 2017,30,6 / * in thousands"
    with pytest.raises(je.InputError, match="speaks of thousands"):
        read(text)
    assert counts(read(text, in_thousands=2)) == [(12, 20000), (6, 30000)]


@pytest.mark.parametrize(
    ("text", "asks"),
    [
        (f"{YEARLY} / 2018,9999,4", "looks like a code"),
        (
            "Year,Kind,Examined,Positive / 2016,all,210,12 / 2016,of which imported,31,2 / "
            "2017,all,190,7",
            "among those of the row above",
        ),
        (
            "Год,Группа,Исследовано,Заражено / 2016,Итого,210,12 / 2016,в т.ч. ввезено,31,2 / "
            "2017,Итого,190,7 / 2017,в т.ч. ввезено,28,1",
            "among those of the row above",
        ),
        (
            "Year,District,Examined,Positive / 2016,Río Chico,210,12 / 2017,Río Chico,190,7 / "
            "2017,RIO CHICO,190,7",
            "repeats line 3",
        ),
        (
            "Year,Note,Examined,Positive / 2016,,210,12 / 2017,provisional,181,6 / 2017,,190,7",
            "versions of one return",
        ),
        (
            "Year,Month,Examined,Positive (cumulative) / 2016,Oct,90,5 / 2016,Nov,150,8 / "
            "2016,Dec,210,12 / 2017,Jan,190,7",
            "running totals",
        ),
        (
            "Concepto,2016,2017 / Faenados,210,190 / Hidatidosis,12,7 / Distomatosis,41,39 / "
            "Total decomisos,53,46",
            "could each be",
        ),
    ],
)
def test_a_doubt_is_a_question_whose_option_gives_the_true_rows(text, asks):
    with pytest.raises(je.InputError, match=asks):
        read(text)
    assert [(12, 210), (7, 190)] in map(counts, readings(je.read_records, text, host="sheep"))


@pytest.mark.parametrize(
    "text",
    [
        "Year,Examined,Positive,Examined YTD,Positive YTD / 2016,210,12,410,20 / 2017,190,7,600,27",
        "Year,Flocks tested,Flocks positive,Tested,Positive / 2016,9,4,210,12 / 2017,8,3,190,7",
        "Año,Faenados,Kg decomisados,Animales con quistes / 2016,210,18,12 / 2017,190,11,7",
        "Год,План,Исследовано,% выполнения,Заражено / 2016,200,210,105,12 / 2017,200,190,95,7",
        "Year,Kind,Examined,Positive / 2016,sheep,400,19 / 2016,of which local,210,12 / "
        "2016,imported,190,7",
        "Year,Note,Examined,Positive / 2016,final,210,12 / 2017,provisional,190,7",
    ],
)
def test_what_is_not_a_number_of_new_animals_is_left_out(text):
    assert counts(read(text)) == [(12, 210), (7, 190)]


@pytest.mark.parametrize("names", ["Slaughtered,Condemned (kg)", "Flocks tested,Flocks positive"])
def test_weights_and_flocks_are_not_animals(names):
    with pytest.raises(je.InputError, match="needs the numbers positive and tested"):
        read(f"Year,{names} / 2016,210,12 / 2017,190,7")


@pytest.mark.parametrize("cell", ["", "/"])
def test_a_gap_in_positives_with_no_zeros_is_a_question(cell):
    text = f"{YEARLY} / 2018,160,{cell}"
    with pytest.raises(je.InputError, match="may mean none, or not known"):
        read(text)
    assert counts(read(text, negative_code=cell)) == [(12, 210), (7, 190), (0, 160)]
    assert counts(read(text, missing=cell)) == [(12, 210), (7, 190)]


def test_a_count_of_999_twice_and_far_from_the_rest_is_a_question():
    text = "age,cysts / 1,0 / 2,3 / 2,999 / 5,7 / 3,999"
    with pytest.raises(je.InputError, match="--missing 999"):
        je.read_survey(table(text))
    assert je.read_survey(table(text), keep_lines="4,6").hosts == 5


def test_lambs_in_a_heading_need_their_ages():
    text = YEARLY.replace("Examined", "Lambs examined")
    with pytest.raises(je.InputError, match="'Lambs' has no age"):
        read(text)
    assert read(text, dentition={"lambs": "0-1"}).age_upper.tolist() == [1, 1]
    assert np.isnan(read(YEARLY.replace("Examined", "Sheep and lambs examined")).age).all()


def test_hosts_across_the_top_may_differ_in_gender():
    text = "Perros examinados,Perros positivos,Ovejas examinadas,Ovejas positivas / 90,4,70,31"
    assert counts(je.read_records(table(text))) == [(4, 90), (31, 70)]


def test_percentages_settle_the_mark_between_thousands():
    text = "Año;Faenados;Positivos;% / 2016;50.210;310;0,62 / 2017;40.133;182;0,45"
    assert counts(read(text)) == [(310, 50210), (182, 40133)]


def test_a_label_that_is_written_once_is_filled_down():
    text = (
        "Age,Sex,Examined,Positive / 1,m,70,4 / ,f,50,6 / ,Subtotal,120,10 / 2,m,41,9 / ,f,49,13 / "
        ",Subtotal,90,22 / Total,,210,32"
    )
    survey = je.read_survey(table(text))
    assert (survey.hosts, survey.infected) == (210, 32)
    assert "read as the one above" in flat(survey)
    text = "Place,Year,Examined,Positive / N,2016,210,12 / ,2017,190,7 / S,2016,83,9 / ,2017,77,2"
    assert read(text).place.tolist() == ["N", "N", "S", "S"]
    assert counts(read(text, where="Place=N")) == [(12, 210), (7, 190)]


def test_an_unknown_age_is_not_filled_down():
    text = "Age,Sex,Examined,Positive / 1,m,70,4 / 1,f,50,6 / 2,m,41,9 / ,f,49,13"
    assert je.read_survey(table(text)).dropped_lines == (5,)
    text = (
        "Year,Age,Host,Examined,Positive / 2016,3,sheep,70,24 / 2016,,dog,50,6 / "
        "2017,4,sheep,41,19 / 2017,,dog,49,3"
    )
    assert np.isnan(je.read_records(table(text)).age).tolist() == [False, True] * 2


def test_months_in_order_show_where_a_fiscal_year_turns():
    head = "Year,Month,Examined,Positive / 2018/19,Nov,140,31 / 2018/19,Dec,131,22"
    years = read(f"{head} / 2018/19,Jan,122,17").year
    assert years == pytest.approx(2018 + np.array([10.5, 11.5, 12.5]) / 12)
    with pytest.raises(je.InputError, match="could be in either"):
        read(head)


@pytest.mark.parametrize(
    "rows",
    [
        "2016,N,210,12 / ,S,83,9 / 2017,N,190,7 / ,S,77,2 / ,Province,560,30",
        "2016,N,210,12 / ,S,83,9 / ,,293,21 / 2017,N,190,7 / ,S,77,2 / ,,267,9 / ,,560,30",
        "2016,N,210,12 / idem,S,83,9 / 2017,N,190,7 / -//-,S,77,2",
    ],
)
def test_totals_and_ditto_marks_among_labels_that_are_written_once(rows):
    records = read(f"Year,District,Tested,Positive / {rows}")
    assert counts(records) == [(12, 210), (9, 83), (7, 190), (2, 77)]
    assert records.year.tolist() == [2016, 2016, 2017, 2017]


@pytest.mark.parametrize("periods", ["Jan-Mar,Jan-Jun,Jan-Sep", "3 месяца,6 месяцев,9 месяцев"])
def test_periods_that_start_together_are_running_totals(periods):
    text = "Year,Period,Tested,Positive / 2018,{},100,5 / 2018,{},230,9 / 2018,{},310,14"
    results = readings(je.read_records, text.format(*periods.split(",")), host="dog")
    assert [result.tested.sum() for result in results] == [310, 640]


def test_a_row_that_happens_to_equal_one_other_is_no_total():
    table = {"year": [2003] * 2, "host": ["dog"] * 2, "age": ["", "0.5"]}
    records = je.read_records(table | {"positive": [5, 5], "tested": [50, 50]})
    assert len(records) == 2
    assert "Both are read as data" in " ".join(str(records).split())


def test_a_host_is_one_however_its_accent_is_typed():
    table = {"year": [2003, 2004], "host": ["vicu\u00f1as x", "vicun\u0303as x"]}
    records = je.read_records(table | {"positive": [5, 7], "tested": [50, 60]})
    assert len(set(records.host)) == 1


def test_a_wide_table_keeps_its_mark_of_synthetic_data_and_can_be_translated():
    names = "2016 tested,2016 positive,2017 tested,2017 positive"
    (origin,) = read(f"# Synthetic data. / Place,{names} / A,210,12,190,7 / B,95,3,80,1")._origins
    (note,) = marked(origin.notes, SYNTHETIC)
    assert note == "Synthetic data. The columns of 2016 and 2017 are read as a row for each year."
    with speaking(MADE_UP):
        assert bare_words(translated(note)) == {"Synthetic", "data"}
