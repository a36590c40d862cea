"""Tables that parse, but whose meaning is easy to mistake. All values are invented."""

import datetime
import io
import json
import re
import shlex
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import jaxecho as je
from jaxecho.cli import survey_options
from jaxecho.cli.main import parser
from tests.support import flat

MEANING = Path(__file__).with_name("inputs") / "meaning"
EXPECTED = json.loads((MEANING / "expected.json").read_text("utf-8"))
ADVICE = re.compile(r'(?:--[a-z-]+ (?:"[^"]*"|none|teeth|years|dmy|mdy|\d+) ?)+')


def read(source, *flags, encoding="utf-8"):
    """As the command line would, with these flags."""
    options = survey_options.options(parser().parse_args(["fit", "-", *flags]))
    return je.read_survey(
        io.BytesIO(source.encode(encoding)) if isinstance(source, str) else source, **options
    )


def following_the_advice(source, *flags, depth=3):
    """Every survey that the flags in the errors lead to."""
    try:
        return [read(source, *flags)]
    except je.InputError as error:
        advised = [shlex.split(each) for each in ADVICE.findall(str(error))] if depth else []
        return [
            s
            for more in advised
            for s in following_the_advice(source, *flags, *more, depth=depth - 1)
        ]


def sizes(survey):
    return survey.hosts, survey.infected


def ages(survey):
    return list(zip(survey.age.round(4).tolist(), survey.age_upper.round(4).tolist(), strict=True))


@pytest.mark.parametrize("file", EXPECTED)
def test_each_sample_gives_its_result_or_asks_for_what_leads_to_it(file):
    expected, flags = EXPECTED[file], EXPECTED[file].get("flags", [])
    try:
        said = str(survey := read(MEANING / file, *flags))
    except je.InputError as error:
        said, survey = str(error), None
        assert {"asks", "or_asks", "says"} & expected.keys(), said
        assert expected.get("asks", expected.get("or_asks", "")) in said
    assert expected.get("says", "") in flat(said)
    assert survey is None or "asks" not in expected
    if "hosts" in expected:
        wanted = expected["hosts"], expected["infected"]
        readings = [s for s in following_the_advice(MEANING / file, *flags) if sizes(s) == wanted]
        assert readings
        if "rate" in expected:
            fit = je.fit(readings[0], expected.get("model", "P/1"))
            assert fit.parameters["rate"] == pytest.approx(expected["rate"], rel=2e-5)


@pytest.mark.parametrize(
    "text",
    [
        "age,n_sample,n_seropositive\n1,46,6\n2,43,12\n3,39,17\n4,36,21\n",
        "age,infected/examined\n1,6/46\n2,12/43\n3,17/39\n4,21/36\n",
        "age,result\n1,6/46 (13.0)\n2,12/43 (27.9)\n3,17/39 (43.6)\n4,21/36 (58.3)\n",
        (
            "Edad;Examinados;Positivos (%)\n1;46 (28,0);6 (13,0)\n2;43 (26,2);12 (27,9)\n"
            "3;39 (23,8);17 (43,6)\n4;36 (22,0);21 (58,3)\nTotal;164;56 (34,1)\n"
        ),
        "age,examined,% infected\n1,46,13\n2,43,28\n3,39,44\n4,36,58\n",
        (
            "age,examined,infected,prevalence (%),total cysts\n1,46,6,13,9\n2,43,12,28,40\n"
            "3,39,17,44,60\n4,36,21,58,90\n"
        ),
        "age,No. of sheep,No. positive\n1,46,6\n2,43,12\n3,39,17\n4,36,21\n",
        'age,neg,pos\n"(0,1]",40,6\n"(1,3]",31,12\n"(3,5]",22,17\n"(5,9]",15,21\n',
        (
            "Age,Number of sheep,Number with cysts,Total"
            " cysts\n1,46,6,9\n2,43,12,41\n3,39,17,77\n4,36,21,99\n"
        ),
        "Edad,Nº ovinos,Nº positivos,Nº quistes\n1,46,6,9\n2,43,12,41\n3,39,17,77\n4,36,21,99\n",
        "age,0,1-5,6+\n1,40,5,1\n2,31,9,3\n3,22,11,6\n4,15,12,9\n",
        "age,examined,1-5 cysts,>5 cysts\n1,46,5,1\n2,43,9,3\n3,39,11,6\n4,36,12,9\n",
        "age,examined,cysts,\n,,1-5,>5\n1,46,5,1\n2,43,9,3\n3,39,11,6\n4,36,12,9\n",
    ],
)
def test_grouped_tables_as_they_are_published(text):
    assert sizes(read(text)) == (164, 56)


@pytest.mark.parametrize(
    ("text", "flags", "right"),
    [
        ("age,x,n\n1,6,46\n2,12,43\n3,17,39\n4,21,36\n", [], (164, 56)),
        ("age,count,n\n1,6,46\n2,12,43\n3,17,39\n4,21,36\n", [], (164, 56)),
        ("age,count,number of dogs\n1,6,46\n2,12,43\n3,17,39\n4,21,36\n", [], (164, 56)),
        ("age,infected,total\n1,1,4\n1,0,0\n1,1,9\n2,1,2\n", [], (4, 3)),
        ("age,cysts,no. of sheep\n1,0,20\n1,0,35\n1,2,20\n2,3,400\n", [], (4, 2)),
        ("farm,age,cysts,no. of sheep\na,1,0,20\na,2,1,20\nb,1,2,35\nb,2,3,35\n", [], (4, 3)),
        ("age,liver cysts,lungs\n1,0,0\n2,0,3\n3,1,0\n", [], (3, 2)),
        ("age,Liver,Lung\n1,0,0\n2,0,3\n3,1,0\n", [], (3, 2)),
        ("age,cysts\n1,None\n2,0\n3,4\n", [], (3, 1)),
        ("age,cysts\n1,0\n2,0\n3,4\n98,1\n99,2\n99,0\n", [], (3, 1)),
        ("age,cyst\n" + "1,1\n2,2\n2,2\n3,2\n" * 2, [], (8, 2)),
        ("age (years),months,cysts\n0,6,1\n1,3,0\n", [], (2, 1)),
        ("born,sampled,cysts\n01/02/2020,03/04/2021,1\n", [], (1, 1)),
        ("sheep,age,site,cysts\nA,2,liver,1\nA,2,lung,2\nB,3,liver,0\nB,3,lung,0\n", [], (2, 1)),
        ("age,infected,no. of dogs\n0.5,1,3\n1.2,0,2\n2.7,1,1\n", [], (3, 2)),
        ("age (months),cysts\n12,0\n24,1\n99,1\n99,1\n36,0\n", [], (3, 1)),
        ("edad,quistes\nDL,0\n2D,0\n4D,1\n", [], (3, 1)),
        ("tested,positive\n116,17\n", [], (116, 17)),
    ],
)
def test_an_ambiguous_table_is_refused_and_the_advice_leads_to_the_truth(text, flags, right):
    with pytest.raises(je.InputError):
        read(text, *flags)
    assert right in map(sizes, following_the_advice(text, *flags))


def test_positives_are_never_taken_for_counts_even_when_asked():
    text = "age,seropositive,n\n1,6,46\n2,12,43\n3,17,39\n4,21,36\n"
    with pytest.raises(je.InputError, match='--positive "seropositive" --tested "n"'):
        read(text, "--count", "seropositive", "--frequency", "n")
    with pytest.raises(je.InputError, match=r"total for the hosts.*--tested.*--frequency none"):
        read("age,examined,cysts\n1,46,14\n2,43,41\n")
    with pytest.raises(je.InputError, match="percentage first"):
        read("age,examined,infected\n1,50,12 (6)\n2,200,10 (20)\n")


@pytest.mark.parametrize(
    "text",
    [
        "age,cysts,number of sheep\n1,0,20\n1,2,35\n2,0,4\n2,2,20\n",
        "sex,age,cysts,n_dogs\nf,1,0,20\nm,1,0,4\nf,1,2,35\nm,1,2,20\n",
        "id,age,cysts,frequency\n1,1,0,20\n2,1,2,35\n3,2,0,4\n4,2,2,20\n",
    ],
)
def test_true_frequency_tables_read_as_before(text):
    assert sizes(read(text)) == (79, 55)


def test_columns_that_only_look_like_a_part_of_the_outcome_are_left_alone():
    text = (
        "age,cysts,liver,lung,flock size,infected,liver"
        " weight\n1,3,1,2,40,1,500\n1,0,0,0,40,0,420\n"
    )
    assert read(text).count.tolist() == [3, 0]
    cysts = (
        "id,age,cysts,positive cysts,date"
        " examined\n1,1,0,0,20200101\n2,2,4,2,20200101\n3,2,5,3,20200102\n"
    )
    assert read(cysts, "--count", "cysts").hosts == 3
    assert (
        read("id,age,worms,n positive tests,n tests\n1,1,0,0,3\n2,2,2,2,3\n3,2,5,3,3\n").hosts == 3
    )


def test_the_rows_of_one_host():
    text = "flock,tag,age,organ,cysts\n" + "".join(
        f"{flock},{tag},2,{organ},{tag - 1}\n"
        for flock in "ab"
        for tag in (1, 2)
        for organ in ("liver", "lung")
    )
    with pytest.raises(je.InputError, match="--host-id"):
        read(text)
    assert read(text, "--host-id", "flock + tag").count.tolist() == [0, 2, 0, 2]
    assert read(text, "--where", "flock=a").count.tolist() == [0, 2]
    assert read(
        "id,age,site,result\n1,2,liver,neg\n1,2,lung,pos\n2,3,liver,neg\n"
    ).count.tolist() == [1, 0]
    with pytest.raises(je.InputError, match=r"line 3.*age is not that"):
        read("id,age,organ,cysts\n1,2,liver,0\n1,3,lung,1\n")


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("age,age_unit,cysts\n6,m,0\n2,y,1\n", [], [(0.5, 0.5), (2, 2)]),
        ("age,u,cysts\n6,m,0\n2,y,1\n", ["--age-unit", "u"], [(0.5, 0.5), (2, 2)]),
        ("years,months,cysts\n,6,0\n2,3,1\n", [], [(0.5, 0.5), (2.25, 2.25)]),
        ("age from,age to,cysts\n0,2,0\n2,,1\n", ["--oldest", "9"], [(0, 2), (2, 9)]),
        ("age,cysts\n0-1,0\n2-3,1\n4+,1\n", ["--oldest", "9"], [(0, 2), (2, 4), (4, 9)]),
        ("age (months),cysts\n0-5,0\n6-11,1\n", [], [(0, 0.5), (0.5, 1)]),
        ("age,cysts\n1-2,0\n2-3,1\n4-5,1\n", [], [(1, 2), (2, 3), (4, 5)]),
        ('age,cysts\n"(0,1.5]",0\n"(1.5,Inf]",1\n', ["--oldest", "9"], [(0, 1.5), (1.5, 9)]),
        ('age,cysts\n"(1,3]",0\n"[4,6)",1\n', ["--completed-years"], [(2, 4), (4, 6)]),
        ("age,cysts\nunder 2,0\nover 2,1\n", ["--oldest", "9"], [(0, 2), (2, 9)]),
        ("dob,date,cysts\n13/01/2020,12/01/2024,0\n", [], [(3.9973, 3.9973)]),
        ("dob,date,cysts\n1/2/2020,2020-03-02,0\n", ["--date-order", "mdy"], [(0.1643, 0.1643)]),
        (
            "teeth,cysts\n0,0\n3,1\n8,1\n",
            ["--age-unit", "teeth", "--oldest", "8"],
            [(0, 1.25), (1.75, 2.75), (3.75, 8)],
        ),
        ("age,cysts\n1,0\n3,1\n", ["--age-unit", "pairs"], [(1.25, 1.75), (2.75, 3.75)]),
        (
            "age,cysts\nmilk teeth,0\nTwo-tooth,1\n6T,1\n",
            [],
            [(0, 1.25), (1.25, 1.75), (2.75, 3.75)],
        ),
        ("edad;quistes\nboca llena;1\n", ["--oldest", "7"], [(3.75, 7)]),
        ("dentition,cysts\n2,0\n4,1\n", ["--dentition", "4=2-3"], [(1.25, 1.75), (2, 3)]),
        ("age,cysts\nLamb,0\n3,1\n", ["--dentition", "lamb=0-1"], [(0, 1), (3, 3)]),
        ("age by teeth (years),cysts\n2,0\n", [], [(2, 2)]),
        ("age,cysts\n1,0\n99,1\n", ["--oldest", "100"], [(1, 1), (99, 99)]),
    ],
)
def test_ages(text, flags, expected):
    assert ages(read(text, *flags)) == expected


def test_a_repeated_code_is_caught_among_old_people_too():
    with pytest.raises(je.InputError, match="--missing 99"):
        read("age,eggs\n20,1\n45,0\n70,3\n99,1\n99,0\n99,4\n")


@pytest.mark.parametrize(
    ("yes", "no", "flags"),
    [
        ("Positiv", "negativ", []),
        ("Sim", "Não", []),
        ("pozitif", "yok", []),
        ("оң", "теріс", []),
        ("Положительно", "отр.", []),
        ("阳", "阴", []),
        ("+ve", "not infected", []),
        ("2", "1", ["--positive-code", "2"]),
        ("1", "2", ["--negative-code", "2"]),
        ("R", "NR", ["--positive-code", "R", "--negative-code", "nr"]),
    ],
)
def test_results(yes, no, flags):
    survey = read(f"age,result\n1,{no}\n2,{yes}\n3,.z\n4,-9\n", *flags, "--missing=-9")
    assert (survey.count.tolist(), survey.dropped_lines) == ([0, 1], (4, 5))


def test_counts_that_are_multiples_prove_nothing_about_clumps():
    raw, counted = read(MEANING / "epg.csv"), read(MEANING / "epg.csv", "--multiplier", "50")
    assert counted.count.tolist() == (raw.count / 50).tolist()
    small = je.Survey(age=counted.age, count=5 * counted.count)
    doubtful, sound = (je.compare(survey, ["P/1", "P/ztP"]) for survey in (small, counted))
    assert (len(doubtful.questions), len(sound.questions)) == (0, 1)
    assert "Withheld" in flat(doubtful)
    assert "multiple of 5" in flat(doubtful.tests()[0])
    assert "multiple" not in str(read(MEANING / "epg.csv", "--multiplier", "1"))
    assert read("age,epg\n1,33.3\n2,100\n", "--multiplier", "33.33").count.tolist() == [1, 3]
    with pytest.raises(je.InputError, match=r"line 4.*not a multiple of 40"):
        read(MEANING / "epg.csv", "--multiplier", "40")


def test_rows_can_be_chosen():
    text = "species,age,worms\nDog,1,0\nfox,adult,3\ndog,2,5\nwolf,3,1\n"
    assert read(text, "--where", "species=dog").count.tolist() == [0, 5]
    assert read(text, "--where", "species!=fox|dog").count.tolist() == [1]
    assert "--where" in flat(read(text.replace("adult", "1")))
    with pytest.raises(je.InputError, match=r"no row has 'cat'.*dog, fox and wolf"):
        read(text, "--where", "species=cat")


def workbook(rows, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for merged in cells.pop("merge", ()):
        book.active.merge_cells(merged)
    for place, value in cells.items():
        book.active[place] = value
    book.save(data := io.BytesIO())
    return io.BytesIO(data.getvalue())


def test_error_cells_and_merged_counts_in_workbooks():
    rows = [["age", "cysts"], [1, 0], [2, "#N/A"], [3, 4]]
    assert b't="e"' in zipfile.ZipFile(workbook(rows)).read("xl/worksheets/sheet1.xml")
    assert read(workbook(rows)).dropped_lines == (3,)
    with pytest.raises(je.InputError, match=r"row 3: '#DIV/0!'"):
        read(workbook(rows, B3="#DIV/0!"))
    with pytest.raises(je.InputError, match="merged across rows"):
        read(workbook(rows, merge=["B2:B3"]))
    born = [
        ["born", "slaughtered", "cysts"],
        [datetime.date(2020, 1, 1), datetime.date(2024, 1, 1), 1],
    ]
    assert ages(read(workbook(born))) == [(4, 4)]


def test_a_stray_cell_costs_nothing_and_is_named():
    data = workbook([["age", "cysts"], [1, 0], [2, 3]], XFD1048576="x")
    tracemalloc.start()
    survey = read(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (sizes(survey), peak < 20e6, "XFD1048576" in flat(survey)) == ((2, 1), True, True)


def test_a_hidden_sheet_is_read_only_by_name():
    assert read(MEANING / "hidden_sheet.xlsx", "--sheet", "old").hosts < 60


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_labels_of_spss_and_stata(write, tmp_path):
    frame = pd.DataFrame({"age": [6, 18, 30], "result": [1, 2, 9]})
    labels = {"result": {1: "Yes", 2: "No", 9: "Unknown"}}
    write(
        frame, tmp_path / "file", column_labels=["Age in months", ""], variable_value_labels=labels
    )
    survey = read(tmp_path / "file")
    assert (survey.age.tolist(), survey.count.tolist(), survey.dropped) == ([0.5, 1.5], [1, 0], 1)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("age (月),cysts", "gb18030"),
        ("age (月),cysts", "big5"),
        ("age (мес),cysts", "cp866"),
        ("age (мес),cysts", "cp1251"),
        ("age (мес),cysts", "koi8_r"),
        ("Yaş (ay),Kist sayısı", "cp1254"),
    ],
)
def test_a_unit_in_a_legacy_code_page(header, encoding):
    survey = read(f"{header}\n6,0\n18,2\n", encoding=encoding)
    assert (survey.age.tolist(), header.split(",")[0] in flat(survey)) == ([0.5, 1.5], True)


def test_a_unit_that_cannot_be_decoded_is_asked_for():
    with pytest.raises(je.InputError, match="--age-unit"):
        read("age (개월),cysts\n6,0\n18,2\n", encoding="cp949")


@pytest.mark.parametrize("padding", range(4))
def test_a_long_chinese_file_whatever_byte_the_sample_ends_at(padding):
    text = f"age,cysts,{'x' * padding}place\n" + "1,2,新疆呼图壁县\n" * 3000
    survey = read(text, "--by", "3", encoding="gb18030")
    assert np.unique(survey.group).tolist() == ["新疆呼图壁县"]
