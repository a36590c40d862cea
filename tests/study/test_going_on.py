"""A study's fit is kept, resumed, used again and updated. The records here are synthetic."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxecho as je
from jaxecho.calibration import sampling
from jaxecho.calibration.update import names_now
from jaxecho.study import pipeline
from jaxecho.study.reading import read_study
from tests.support import flat

pytestmark = [pytest.mark.usefixtures("optimised"), pytest.mark.slow]

RECORDS = """year,host,positive,tested
2010,dog,30,100
2010,sheep,55,100
2013,dog,9,100
2013,sheep,35,100
"""
STUDY = """
surveys = { records = "records.csv" }
analysis = { default_priors = false, replicates = 32 }
dogs = { count = 100 }
sheep = { count = 1500, slaughter_ages = [1, 2, 3, 4] }
run = { years = 14, step = 0.1 }
history = [{ kind = "dose-dogs", every = 0.25, start = 2010 }]
"""
PLAN = """
prices = { dose = 1 }
[plan]
by = 2025
default_stresses = false
stress = [{ name = "more offal is fed", transmission = 1.3 }]
lever = [{ kind = "dose-dogs", every = 0.1, coverage = { to = 1 }, stop = { to = 2025 } }]
"""


@pytest.fixture
def study(run):
    def command(*words, text=STUDY, records=RECORDS):
        Path("study.toml").write_text(text)
        Path("records.csv").write_text(records)
        return json.loads(run("study", "study.toml", "--json", *words).out)

    return command


@pytest.fixture
def batches(monkeypatch):
    """Those that the sampler computes. It is interrupted when their number reaches the limit."""
    computed = {"count": 0, "limit": np.inf}
    compute = sampling.Sampler._batch

    def counting(*arguments):
        if computed["count"] == computed["limit"]:
            raise RuntimeError("interrupted")
        computed["count"] += 1
        return compute(*arguments)

    monkeypatch.setattr(sampling.Sampler, "_batch", counting)
    return computed


def test_an_interrupted_sampler_goes_on_from_its_checkpoint(study, batches, monkeypatch):
    monkeypatch.setattr("jaxecho.replicates.checkpoints._SECONDS_BETWEEN_SAVES", 0)
    whole = study()
    needed = batches["count"]
    batches.update(count=0, limit=12)
    with pytest.raises(RuntimeError, match="interrupted"):
        study("--checkpoint", "kept")
    batches["limit"] = np.inf
    assert study("--checkpoint", "kept") == whole
    assert batches["count"] == needed


def test_a_study_killed_after_its_fit_does_not_sample_again(study, batches, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(pipeline, "compare_from", lambda *_, **__: 1 / 0)
        study("--out", "out")
    assert [path.name for path in Path("out").iterdir()] == ["fit_of_unfinished_study.json"]
    batches["limit"] = batches["count"]
    # With a cache of its own, only the folder can have the fit.
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "elsewhere")
    assert study("--out", "out")["calibration"]["status"] == "converged"
    assert not Path("out/fit_of_unfinished_study.json").exists()
    assert isinstance(je.load("out/fits/records.json"), je.RecordsFit)


def test_a_changed_price_gives_a_new_plan_from_the_same_fit(study, batches, run):
    first = study("--out", "out", text=STUDY + PLAN)
    batches["limit"] = batches["count"]
    dearer = study("--from", "out", text=STUDY + PLAN.replace("dose = 1", "dose = 3"))
    assert (first["fit_used_again"], dearer["fit_used_again"]) == (False, True)
    assert dearer["calibration"] == first["calibration"]
    assert dearer["plan"]["cost"] == pytest.approx(3 * first["plan"]["cost"], rel=0.1)

    words = "out/scenario.toml", "--draws", "out/draws.csv", "--replicates", 32, "--json"
    again = json.loads(run("plan", *words).out)
    assert again["confirmation"]["conditioning"]["distinct"] > 1
    assert not again["confirmation"]["conditioning"]["is_stale"]
    assert [again[key] for key in ("control", "stress")] == [
        first["plan"][key] for key in ("control", "stress")
    ]
    for programme in (*first["programmes"], first["plan"]["confirmation"]):
        assert all(year is None or year > 2013 for year in programme["elimination"]["times"])


def test_new_records_are_set_against_what_the_earlier_fit_predicted(study):
    study("--out", "out")
    later = RECORDS.replace("35,100", "36,100") + "2014,dog,70,100\n2014,sheep,28,100\n"
    update = study("--from", "out", "--out", "out", "--overwrite", records=later)["update"]
    assert update["changed"] == ["the records", "the present year"]
    assert (update["corrected"], update["removed"]) == (1, 0)
    again = je.run_study("study.toml", earlier=je.load("out/fits/records.json"))
    assert "the earlier fit was used again" in flat(again)

    text = STUDY.replace("replicates = 32", "replicates = 32, fit_until = 2013")
    expected = study(text=text, records=later)["calibration"]["records"][4:]
    for new, known in zip(update["new_records"], expected, strict=True):
        ends = [
            [row[key] for key in ("estimate", "lower", "upper")]
            for row in (new["predicted"], known)
        ]
        np.testing.assert_allclose(*ends, atol=0.04)
    page = Path("out/report.html").read_text("utf-8")
    assert "Of 2 later records, 1 lay within what that fit predicted" in page
    assert "has risen in dogs, from 9.0% in year 2013 to 70.0% in year 2014" in page
    assert "on track" not in page


def test_an_earlier_estimate_follows_its_measure_down_the_list(study):
    study("--quick", "--out", "out")
    offal = '{ kind = "dispose-offal", start = 2011 }, '
    Path("study.toml").write_text(STUDY.replace("history = [", f"history = [{offal}"))
    names = names_now(je.load("out/fits/records.json"), read_study("study.toml").description)
    assert (names["history.1.coverage"], names["survey_sd"]) == ("history.2.coverage", "survey_sd")


def test_a_quick_study_is_marked_and_does_not_serve_a_full_one(study):
    quick = study("--quick", "--out", "out")
    assert (quick["quick"], quick["calibration"]["draws"]) == (True, 400)
    assert "Rough answer" in Path("out/report.html").read_text("utf-8").partition("<h2>")[0]
    assert "Rough answer" in Path("out/scenario.toml").read_text("utf-8")
    full = study("--from", "out")
    assert (full["quick"], full["fit_used_again"], full["update"]) == (False, False, None)


def test_a_fit_a_scenario_and_a_plan_come_back_whole(study, batches):
    people = "people = { population = 5000, incidence = 20, delay = 8, dalys = 1 }\n"
    study("--out", "out", text=STUDY + people + PLAN.replace("[plan]", "[plan]\nrobust = true"))
    made = je.run_study("study.toml", earlier=je.load("out/fits/records.json"))
    for name, result in (
        ("fit", made.calibration),
        ("scenario", made.scenario),
        ("plan", made.plan),
    ):
        je.save(result, f"{name}.json")
        je.save(opened := je.load(f"{name}.json"), "again.json", overwrite=True)
        assert type(opened) is type(result)
        assert Path("again.json").read_text() == Path(f"{name}.json").read_text()
        assert name == "scenario" or flat(opened) == flat(result)
    fit = made.calibration
    np.testing.assert_array_equal(
        fit.draws["history.1.coverage"], fit.posterior["history.1.coverage"]
    )
    je.save(made.scenario, "scenario.toml")
    assert je.load("scenario.toml").records == made.scenario.records


POSSIBLE = """
tests = { antigen = { sensitivity = "beta(8, 2)" } }
possible_survey = [
  { host = "sheep", age = 0, tested = 100, price = 1, name = "newborn lambs" },
  { host = "dog", test = "antigen", tested = 100, price = 500 },
]
"""


def test_possible_surveys_are_ranked_in_the_report_and_are_no_part_of_the_fit(study):
    saved = study("--out", "out", "--quick", text=STUDY + POSSIBLE + PLAN)
    assert "tests.antigen.sensitivity" not in saved["calibration"]["parameters"]
    ranking = saved["survey_ranking"]
    dogs, lambs = ranking["surveys"]
    assert (dogs["name"], dogs["narrowing"]["lower"] > 0) == ("100 dogs, antigen", True)
    assert (lambs["narrowing"]["estimate"], lambs["change"]) == pytest.approx((0, 0), abs=1e-6)
    (planned,) = (option for option in ranking["options"] if option["name"] == "the plan")
    assert planned["cost"] == pytest.approx(saved["plan"]["cost"], rel=0.02)
    assert "newborn lambs" in Path("out/report.html").read_text("utf-8")
    assert "newborn lambs" in Path("out/tables/possible_surveys.csv").read_text("utf-8")
