"""The director's page and its Word file, against figures worked out from the runs."""

import dataclasses
import functools
import html
import io
import re
import zipfile
from pathlib import Path
from unittest import mock

import docx
import jax
import numpy as np
import pytest

import jaxecho as je
from jaxecho.messages import Message, speaking, translated
from jaxecho.messages.catalogue import LANGUAGES
from jaxecho.planning.options import options_of
from jaxecho.report.figures import Picture
from jaxecho.report.page import report_files
from jaxecho.report.topics import director
from jaxecho.report.view import view_of
from jaxecho.report.views.plan import PlanView
from jaxecho.storage.scenarios import scenario_toml
from jaxecho.transmission.programmes import Outcome, ProgrammeComparison
from jaxecho.transmission.scenario.fields import BASELINE
from tests.messages.made_up import MADE_UP, bare_words
from tests.report.samples import stored, stored_study

pytestmark = pytest.mark.usefixtures("x64")

JARGON = r"r-hat|interval|posterior|prior|replicate|discount|daly|chain|diverge|toml|[\[\]_]"
PRESENT = "the present programme"


def with_levels(runs, scenario, dogs, sheep, eliminated):
    """Made-up runs. Their shares are these on average in the year to 2025, and 90% otherwise."""
    year = (runs.time > 2024.001) & (runs.time < 2025.001)
    spread = np.linspace(0.5, 1.5, runs.replicates)[:, None]
    series = {
        f"{host}_prevalence": np.where(year, level * spread, 0.9)
        for host, level in (("dog", dogs), ("sheep", sheep))
    }
    times = np.where(np.arange(runs.replicates) < eliminated, 2024.0, 2026.0)
    elimination = dataclasses.replace(runs.elimination, times=times)
    return dataclasses.replace(runs, scenario=scenario, series=series, elimination=elimination)


@functools.cache
def comparison(eliminated=8, **changes):
    """For the stored plan, which costs 4,000. Its history doses 45.66% of 100 dogs quarterly."""
    plan = stored("plan")
    given = plan._given.replace(**changes)
    stopping = with_levels(plan.simulation, given, 0.3, 0.6, 0)
    carrying_on = with_levels(plan.simulation, given.under(PRESENT), 0.042, 0.25, eliminated)
    runs = {BASELINE: stopping, PRESENT: carrying_on}
    return ProgrammeComparison(
        given, {name: Outcome(runs[name], 0.01, np.inf, stopping) for name in runs}
    )


def page_with(compared, **changes):
    plan = stored("plan")
    plan = dataclasses.replace(plan, _given=plan._given.replace(**changes))
    return director.page(plan, compared, ())


def texts_of(page):
    cells = [cell for row in (page.table.header, *page.table.rows) for cell in row]
    facts = *page.facts, *page.facts.values()
    return page.decision, *cells, page.trade_off, *page.cautions, page.picture.caption, *facts


def files_of(title="A title", language="en"):
    """With none of the plan's other figures, which take seconds."""
    with (
        jax.enable_x64(True),
        speaking(LANGUAGES[language]),
        mock.patch.object(PlanView, "pictures", lambda *_: ()),
    ):
        return report_files(title, [comparison(), stored("plan")])


english_files = functools.cache(files_of)


def test_the_table_has_the_same_years_for_every_option():
    page = page_with(comparison())
    runs = stored("plan").simulation
    year = (runs.time > 2024.001) & (runs.time < 2025.001)
    dogs, sheep = (runs.series[f"{host}_prevalence"][:, year].mean() for host in ("dog", "sheep"))
    cost = 12 * 4 * 100 * 0.45656
    assert 0 < dogs < 0.001
    assert page.table.header == ("", "Stop now", "Carry on", "The plan")
    assert [row[1:] for row in page.table.rows] == [
        ("0", f"{round(cost, -1):,.0f}", "4,000"),
        ("0%", "25%", f"{np.mean(runs.elimination.times <= 2025):.0%}"),
        ("30%", "4.2%", "under 0.1%"),
        ("60%", "25%", f"{sheep:.1%}"),
    ]
    assert f"about {round(4000 - cost, -1):,.0f} more than carrying on" in page.trade_off
    assert "97% instead of 25%" in page.trade_off
    assert "also gives" not in page.trade_off


def test_it_says_when_carrying_on_would_do():
    trade_off = page_with(comparison(eliminated=30)).trade_off
    assert "too close to be sure" in trade_off
    assert "Carrying on also gives the chance" in trade_off


def test_a_baseline_that_carries_on_is_not_called_stopping():
    runs = comparison().outcomes[PRESENT]
    compared = ProgrammeComparison(runs.simulation.scenario, {BASELINE: runs})
    page = page_with(compared, carry_on=True)
    assert page.table.header == ("", "Carry on", "The plan")
    assert "added to that" in page.facts["The options"]


@pytest.mark.parametrize(
    ("changes", "column", "other"),
    [
        ({"history": [], "programme": []}, "No control", "doing nothing"),
        ({"programme": []}, "Stop now", "stopping now"),
        (
            {"programme": [], "control": [{"kind": "dispose-offal", "share": 0.1}]},
            "Agreed measures only",
            "the agreed measures alone",
        ),
    ],
)
def test_without_carrying_on_the_plan_is_set_beside_the_baseline(changes, column, other):
    scenario = stored("plan")._given.replace(**changes)
    compared = ProgrammeComparison(scenario, {BASELINE: comparison().outcomes[BASELINE]})
    page = page_with(compared, **changes)
    assert page.table.header == ("", column, "The plan")
    assert f"4,000 more than {other}." in page.trade_off


def test_it_says_what_makes_the_comparison_unfair():
    dosing = {"kind": "dose-dogs", "start": 2010, "every": 0.25, "coverage": 0.5, "unreached": 0.2}
    offal = {"kind": "dispose-offal", "start": 2010, "share": 0.1}
    fair, unfair = page_with(comparison()), page_with(comparison(), history=[dosing, offal])
    assert set(unfair.cautions) - set(fair.cautions) == {Message("director.missing_price")}
    assert "20% are never reached" in unfair.facts["The options"]
    assert "never reached" not in fair.facts["The options"]


def test_a_plan_that_falls_short_is_not_offered_as_meeting_the_goal():
    plan = stored("plan")
    runs = with_levels(plan.simulation, plan.simulation.scenario, 0.01, 0.01, 4)
    short = dataclasses.replace(plan, _best=dataclasses.replace(plan._best, simulation=runs))
    assert short.probability.estimate == 4 / 32
    assert "No plan was found that gives the 90% chance" in director.page(short, None, ()).decision


def test_a_weak_fit_is_said_plainly_and_its_details_follow():
    opening, rest = english_files()["report.html"].split("</section>")
    opening = html.unescape(re.sub(r"<[^>]*>", " ", opening.partition("<h1>")[2]))
    assert re.findall(JARGON, opening.lower()) == []
    for code in ("weak_fit", "rough", "synthetic"):
        assert Message(f"director.{code}") in opening
    plan = stored("plan")
    assert "R-hat" in plan._given.notes[0]
    for text in (*plan._given.notes, *PlanView(plan).answer()):
        assert html.escape(text) in rest


def test_no_sentence_of_the_page_has_jargon_or_bare_english():
    templates = Path(je.__file__).with_name("messages").joinpath("en/director.toml")
    wordings = re.findall(r'= "(.*)"', re.sub(r"\{.*?\}", "", templates.read_text("utf-8")))
    assert re.findall(JARGON, " ".join(wordings).lower()) == []
    page = page_with(comparison())
    with speaking(MADE_UP):
        assert bare_words(" ".join(map(translated, texts_of(page)))) == set()


def test_a_study_uses_the_runs_that_it_has():
    study = dataclasses.replace(stored_study(), programmes=comparison())
    with mock.patch("jaxecho.transmission.programmes.simulate_arms", side_effect=AssertionError):
        outline = view_of(study).outline("", [study])
    assert outline.brief.page.table == page_with(comparison()).table


def test_long_notes_and_long_pages_are_made_to_fit():
    page = page_with(comparison(), notes=["Short.", "Long. " * 200, "Last."])
    assert page.facts["Author's notes"] == "Short. The full report has 2 further notes to read."
    longer = dataclasses.replace(page, trade_off="word " * 700)
    assert 0.7 < longer.scale(2900) < page.scale(2900) == 1


def test_each_panel_has_every_option_and_a_scale_that_shows_it():
    runs = stored("plan").simulation
    higher = {name: np.minimum(0.6 + rows, 1) for name, rows in runs.series.items()}
    stopping = dataclasses.replace(comparison().baseline, series=higher)
    outcomes = {**comparison().outcomes, BASELINE: Outcome(stopping, 0.01, np.inf, stopping)}
    picture = page_with(dataclasses.replace(comparison(), outcomes=outcomes)).picture
    dogs, sheep, gone = picture._figure().axes
    for ax in (dogs, sheep, gone):
        assert [line.get_label() for line in ax.lines[:3]] == ["Stop now", "Carry on", "The plan"]
    assert (dogs.get_yscale(), sheep.get_yscale()) == ("symlog", "linear")
    assert np.interp(2025, *dogs.lines[1].get_data()) == pytest.approx(0.042)


def test_the_word_file_holds_the_page_and_then_the_tables():
    files = english_files()
    document = docx.Document(io.BytesIO(files["brief.docx"]))
    options, calendar, stresses = (
        [tuple(cell.text for cell in row.cells) for row in table.rows] for table in document.tables
    )
    page = page_with(comparison())
    assert options == [page.table.header, *page.table.rows]
    assert calendar[-1] == ("in all", "40", "4,000", "4,000", "4,000")
    assert stresses[-1][0] == "more offal is fed"
    headings = [p.text for p in document.paragraphs if p.style.name in ("Title", "Heading 1")]
    assert headings == ["A title", "Calendar", "What would break the plan"]
    text = "\n".join(paragraph.text for paragraph in document.paragraphs)
    assert all(part in text for part in (page.trade_off, *page.cautions, *page.facts.values()))
    with zipfile.ZipFile(io.BytesIO(files["brief.docx"])) as archive:
        assert archive.read("word/media/image1.png") == files["figures/outlook.png"]


@pytest.fixture
def drawn_once(monkeypatch):
    drawn = {kind: english_files()[f"figures/outlook.{kind}"] for kind in ("png", "svg")}
    monkeypatch.setattr(Picture, "files", lambda _: drawn)


def test_the_word_file_is_the_same_at_another_time(drawn_once):
    with mock.patch("time.time", lambda: 1e9):
        assert files_of()["brief.docx"] == english_files()["brief.docx"]


def test_a_chinese_word_file_has_its_language_and_takes_any_title(drawn_once):
    data = files_of("<w:p>&\x00\x1b\ud800" + "长" * 300, "zh")["brief.docx"]
    document = docx.Document(io.BytesIO(data))
    title, notice = (paragraph.text for paragraph in document.paragraphs[:2])
    assert title == "<w:p>&   " + "长" * 300
    assert notice == LANGUAGES["zh"].template("report.model_translated")
    assert document.tables[0].cell(0, 2).text == "维持现状"
    styles = document.styles.element
    assert styles.xpath(".//w:lang/@w:eastAsia") == [document.core_properties.language] == ["zh-CN"]
    assert styles.xpath(".//w:rFonts/@w:eastAsia") == ["Microsoft YaHei"]


@pytest.mark.slow
def test_the_command_simulates_the_alternatives_only_for_a_report(run, drawn_once):
    """The search is the stored one. The scenario carries on, and a programme's share is drawn."""
    plan = stored("plan")
    offal = {"name": "offal", "control": [{"kind": "dispose-offal", "share": 0.5}]}
    people = {"population": 50_000, "incidence_before_control": {"from": 10, "to": 50}, "delay": 5}
    changes = {"records": None, "people": people, "prices": {"discount_rate": 0.05}}
    given = plan._given.replace(programme=[offal], carry_on=True, **changes)
    Path("north_district.toml").write_text(scenario_toml(given), "utf-8")
    Path("draws.csv").write_text("programme.1.control.1.share\n0.2\n0.4\n")
    seed = plan.simulation.seed
    bare = given.replace(programme=[{"name": PRESENT, "carry_on": True}], carry_on=False)
    expected = je.compare_programmes(bare, replicates=32, seed=seed)
    carrying_on = expected.outcomes[PRESENT]
    best = dataclasses.replace(plan._best, simulation=carrying_on.simulation)
    plan = dataclasses.replace(plan, _given=given, _best=best, people=carrying_on.people)

    words = "plan", "north_district.toml", "--replicates", 32, "--draws", "draws.csv"
    with mock.patch("jaxecho.planning.plan.plan", return_value=plan):
        with mock.patch("jaxecho.planning.options.compare_programmes", side_effect=AssertionError):
            printed = run(*words).out
        assert run(*words, "--out", "out").out == printed
    assert not Path("out/tables/programmes.csv").exists()
    document = docx.Document("out/brief.docx")
    assert document.paragraphs[0].text == "Hydatid disease control plan: north district"
    _, cost, _, _, _, cases = ([cell.text for cell in row.cells] for row in document.tables[0].rows)
    rounds = 45.656 * np.sum(1.05 ** -(np.arange(48) / 4))
    assert (cost[1], float(cost[2].replace(",", ""))) == ("0", pytest.approx(rounds, rel=0.01))
    yearly = (outcome.people.by_year[:12] for outcome in expected.outcomes.values())
    assert cases[1:3] == [f"{sum(year.cases.estimate for year in years):.0f}" for years in yearly]

    reseeded = {
        name: dataclasses.replace(o, simulation=dataclasses.replace(o.simulation, seed=1))
        for name, o in expected.outcomes.items()
    }
    options = options_of(plan, dataclasses.replace(expected, outcomes=reseeded))
    assert options.carrying_on.cases(2025) == options.plan.cases(2025)
