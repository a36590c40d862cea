"""The page's questions, its folder and its guards, without a browser."""

import html
import io
import json
import re
import tomllib
from types import SimpleNamespace

import pytest
from starlette.testclient import TestClient

from jaxecho.app import questions
from jaxecho.app.folder import StudyFolder, files_named_in, safe_name
from jaxecho.app.forecasts import Comparison
from jaxecho.app.guard import MOST_BYTES
from jaxecho.app.server import application
from jaxecho.app.steps import programmes
from jaxecho.app.visit import Visit
from jaxecho.messages import Message, speaking
from jaxecho.messages.catalogue import LANGUAGES
from jaxecho.study.reading import read_study
from tests.messages.made_up import MADE_UP, bare_words

ADDRESS = "http://127.0.0.1:8642"
HEAD = "year,host,positive,tested\n"
DOUBTS = {
    "code": (HEAD + "2001,dog,5,100\n9999,dog,7,100\n2003,dog,4,100\n", "Leave out rows: 3"),
    "scale": (
        "year,host,tested,prevalence\n2001,dog,200,0.5\n2002,dog,200,1\n",
        "Prevalence is out of: 100",
    ),
    "no host": ("year,positive,tested\n2001,5,100\n2002,7,100\n", "Host, or its column: dogs"),
    "dash": (HEAD + "2001,dog,5,100\n2002,dog,–,100\n", "Means none or negative: -"),
    "dates": (HEAD + "03/04/2001,dog,5,100\n05/06/2002,dog,7,100\n", "Dates: day first"),
    "lambs": (
        HEAD + "2001,lambs,5,100\n2001,ewes,70,100\n",
        "Ages of a class, as class=0-1: lambs=0-1; Ages of a class, as class=0-1: ewes=2-7",
    ),
}


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "study"


@pytest.fixture
def client(folder):
    with TestClient(application(folder, 8642), ADDRESS, headers={"Origin": ADDRESS}) as client:
        yield client


def upload(client, text, name="a.csv", language="en"):
    return client.post(f"/{language}/records", files={"upload": (name, text.encode())})


def version(page):
    return {"version": re.search(r'name="version" value="(\w+)"', page.text)[1]}


def saved(folder):
    return tomllib.loads((folder / "study.toml").read_text("utf-8"))


def buttons(page):
    pairs = re.findall(r'<button name="answer" value="([^"]*)">([^<]*)', page.text)
    return {html.unescape(label): html.unescape(answer) for answer, label in pairs}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_is_settled_by_one_button_which_every_language_has(client, doubt):
    table, label = DOUBTS[doubt]
    page = upload(client, table)
    assert 'id="understood"' not in page.text
    for language in LANGUAGES:
        asked = client.get(f"/{language}/records")
        assert sorted(buttons(asked).values()) == sorted(buttons(page).values())
        assert not re.search(" --[a-z]", asked.text)
    answered = client.post("/en/records", data=version(page) | {"answer": buttons(page)[label]})
    assert 'id="understood"' in answered.text
    option = json.loads(buttons(page)[label])[0][0]
    undone = client.post("/en/records", data=version(page) | {"action": f"undo:{option}"})
    assert 'id="understood"' not in undone.text


def test_a_word_after_a_flag_is_not_taken_for_its_value():
    message = Message("table_checks.repeats_read", finding="x") + " Use --age or --age none."
    _, lines, _, column, _, no_ages, _ = questions.pieces(message, ["edad"], [])
    assert (lines.option, lines.values, list(column.values)) == ("skip_lines", {}, ["edad", "none"])
    assert no_ages.options == [("age", "none")]


def test_every_option_of_the_reader_has_a_label():
    for option in questions.OPTIONS:
        assert questions.choice(option, ["a"], ["b"]).label


def test_an_answer_about_another_file_is_refused(client):
    asked = upload(client, DOUBTS["code"][0])
    upload(client, HEAD + "2001,dog,5,100\n2002,dog,7,100\n")
    answer = {"answer": buttons(asked)["Leave out rows: 3"]}
    page = client.post("/en/records", data=version(asked) | answer)
    assert (page.status_code, "another tab" in page.text) == (422, True)


def test_nothing_that_is_replaced_is_lost(client, folder):
    client.post("/en/records", data={"action": "example:hutubi"})
    commented = (folder / "study.toml").read_bytes()
    upload(client, first := HEAD + "1,dog,5,100\n")
    upload(client, HEAD + "1,dog,6,100\n")
    assert (folder / "earlier/1/study.toml").read_bytes() == commented
    assert (folder / "earlier/1/a.csv").read_text() == first
    assert saved(folder)["programme"] == tomllib.loads(commented.decode())["programme"]
    assert "notes" not in saved(folder), "they credit the example's records"


def test_priors_stay_with_their_measure_when_another_is_removed(client, folder):
    client.post("/en/records", data={"action": "example:rio_negro"})
    with (folder / "study.toml").open("a") as study:
        study.write('[priors]\n"history.1.efficacy" = 0.9\nhistory.2.efficacy = 0.8\nsurvey_sd = 1')
    client.post("/en/animals", data={"action": "remove:0"})
    assert saved(folder)["priors"] == {"history.1.efficacy": 0.8, "survey_sd": 1}


def test_a_study_whose_records_count_the_dogs_can_be_run_as_it_is_saved(client, folder):
    upload(client, "year,host,place,dogs,positive,tested\n1,dog,a,90,5,50\n1,dog,b,70,9,50\n")
    client.post("/en/animals", data={"sheep.count": "900"})
    assert read_study(folder / "study.toml").scenario.dogs.count == 160


def test_an_edit_that_is_undone_leaves_the_study_as_it_was(client, folder):
    client.post("/en/records", data={"action": "example:rio_negro"})
    before = saved(folder)
    for years in ("30", ""):
        client.post("/en/animals", data={"run.years": years})
    assert saved(folder) == before


@pytest.mark.parametrize("text", ["[programme]", "dogs = 3", "[[plan]]", "surveys = 'a.csv'"])
def test_a_table_of_the_wrong_shape_is_named(client, folder, text):
    (folder / "study.toml").write_text(text)
    assert re.search(r"study.toml: \w+ must be a", client.get("/en/records").text)


@pytest.fixture
def as_if_fitted(client, monkeypatch):
    """Río Negro at its priors' medians."""
    client.post("/en/records", data={"action": "example:rio_negro"})
    scenario = read_study("example:rio_negro").description.scenario
    monkeypatch.setattr(
        Visit, "fit", lambda _: SimpleNamespace(scenario=scenario, draws={"a": [1]})
    )


def test_the_plans_form_keeps_budgets_and_thresholds(client, folder, as_if_fitted):
    page = client.post("/en/plan", data={"budgets.2": "60,000", "plan.by": "2037"}).text
    assert ('value="60000"' in page, "“Dosing dogs” must end by 2035" in page) == (True, True)
    assert (
        "most that may remain" in client.post("/en/plan", data={"plan.goal": "dog_prevalence"}).text
    )
    client.post("/en/plan", data={"plan.goal": "sheep_prevalence", "plan.below": "5"})
    assert saved(folder)["plan"]["below"] == 0.05
    page = client.post("/en/plan", data={"plan.goal": "incidence"}).text
    assert ("below" in saved(folder)["plan"], 'value="60000"' in page) == (False, True)


def test_the_page_shows_farms_and_does_not_ask_for_what_people_s_records_give(client, folder):
    page = upload(client, "year,host,positive,tested,dogs_per_farm\n1980,farm,5,90,2.5\n").text
    assert ("dogs per farm" in page, ">2.5<" in page, ">farms<" in page) == (True, True, True)
    (folder / "study.toml").write_text('[surveys]\npeople = "example:rio_negro_children"')
    form = programmes.form_of(Visit(StudyFolder(folder), None, "en", {}))
    asked = [field.path[1] for field in form.fields if field.path[0] == "people"]
    assert asked == ["population", "dalys", "cost"]


def test_a_confirmation_has_the_same_inputs_in_every_language(as_if_fitted):
    inputs = []
    for language in LANGUAGES.values():
        with speaking(language):
            inputs.append(Comparison(Visit.fit(None), read_study("example:rio_negro")).inputs)
    assert inputs[0] == inputs[1] == inputs[2]


def test_a_step_says_which_earlier_one_it_needs(client):
    assert all("in step 1" in client.get(f"/en/{step}").text for step in ("animals", "fit", "plan"))
    upload(client, HEAD + "2001,dog,5,100\n")
    assert "in step 2" in client.get("/en/fit").text
    assert "“Number of dogs” is missing" in client.post("/en/animals", data={"action": "next"}).text
    typed = {"dogs.count": "300", "sheep.count": "many"}
    refused = client.post("/en/animals", data=typed)
    assert (refused.status_code, 'value="300"' in refused.text) == (422, True)
    page = client.post("/en/animals", data=typed | {"sheep.count": "900", "action": "next"})
    assert "Fit the model" in page.text
    assert "in step 3" in client.get("/en/programmes").text


def test_the_first_steps_show_no_bare_english(client, monkeypatch):
    monkeypatch.setitem(LANGUAGES, "es", MADE_UP)
    client.post("/en/records", data={"action": "example:rio_negro"})
    for step in ("animals", "fit", "programmes"):
        main = re.search("<main.*</main>", client.get(f"/es/{step}").text, re.DOTALL)[0]
        with speaking(MADE_UP):
            assert bare_words(html.unescape(re.sub("<[^>]*>", " ", main))) <= {"necropsy"}


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [
        ("GET", {"Host": "other.invalid:8642"}, 421),
        ("GET", {"Host": "127.0.0.1:9"}, 421),
        ("GET", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"}, 403),
        ("POST", {"Origin": "http://127.0.0.1:9"}, 403),
        ("POST", {"Origin": "null"}, 403),
        ("POST", {"Content-Length": str(2 * MOST_BYTES)}, 413),
    ],
)
def test_a_request_from_elsewhere_is_refused(client, folder, method, headers, status):
    data = {"action": "example:hutubi"}
    assert client.request(method, "/en/records", headers=headers, data=data).status_code == status
    assert list(folder.iterdir()) == []


def test_a_post_needs_an_origin_and_a_length(client):
    assert client.post("/en/records", content=iter([b"a=1"])).status_code == 411
    del client.headers["Origin"]
    assert client.post("/en/records", data={"action": "example:hutubi"}).status_code == 403
    assert "default-src 'none'" in client.get("/").headers["Content-Security-Policy"]


def test_an_upload_is_a_table_of_limited_size_inside_the_folder(client, folder):
    large = {"upload": ("a.csv", io.BytesIO(bytes(MOST_BYTES + 1)))}
    assert "at most 20 MB" in client.post("/en/records", files=large).text
    assert "not a table" in upload(client, "print()", "numpy.py").text
    upload(client, HEAD + "1,dog,5,100\n", "../..\\x y.csv")
    assert sorted(path.name for path in folder.parent.rglob("*")) == [
        "study",
        "study.toml",
        "x_y.csv",
    ]
    assert [safe_name(name) for name in ("NUL.csv", "呼图壁.XLSX")] == [
        "records.csv",
        "呼图壁.xlsx",
    ]


@pytest.mark.parametrize("name", ["../secret.csv", "{outside}", "link.csv"])
def test_a_study_cannot_read_outside_its_folder(client, folder, name):
    (outside := folder.parent / "secret.csv").write_text(HEAD + "1,dog,4321,5000\n")
    (folder / "link.csv").symlink_to(outside)
    (folder / "study.toml").write_text(f"[surveys]\nrecords = '{name.format(outside=outside)}'")
    for step in ("records", "animals", "fit"):
        page = client.get(f"/en/{step}").text
        assert ("outside its folder" in page, "321" in page.replace(str(folder), "")) == (
            True,
            False,
        )


def test_only_a_runs_results_can_be_downloaded(client, folder):
    (results := folder / "runs/plan-0123456789/en").mkdir(parents=True)
    (folder.parent / "secret").write_text("secret")
    (results / "tables.xlsx").symlink_to(folder.parent / "secret")
    for name in ("report.html", "other.txt"):
        (results / name).write_text("<script></script>")
    for path in ("en/tables.xlsx", "en/other.txt", "%2e%2e/report.html", "study.zip"):
        assert client.get(f"/runs/plan-0123456789/{path}").status_code == 404
    policy = client.get("/runs/plan-0123456789/en/report.html").headers["Content-Security-Policy"]
    assert policy.startswith("sandbox")


def test_every_file_that_a_study_names_is_found():
    tables = {
        "title": "a.csv",
        "surveys": {
            "records": {"file": "b", "place": "column"},
            "sheep": "c",
            "dogs": "example:dogs",
        },
        "herd": [{"name": "goats", "slaughter_survey": "d"}],
        "place": "e",
        "links": {"trade": {"file": "f"}, "roaming": "g"},
    }
    assert list(files_named_in(tables)) == list("bcdefg")
