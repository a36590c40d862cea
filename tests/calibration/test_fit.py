import io
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import jaxecho as je
from jaxecho.calibration import sampling
from jaxecho.report.view import view_of
from jaxecho.study.reading import read_study
from jaxecho.surveys.records import digest_of_records
from tests.support import ROOT, flat, reference, simulated_survey

pytestmark = pytest.mark.usefixtures("optimised")

MONTHLY = {"kind": "dose-dogs", "every": "1 month", "start": 0}
POPULATIONS = {"dogs": {"count": 500}, "sheep": {"count": 10000}}
HUTUBI = {
    "dogs": {"count": 500, "mean_lifespan": 3, "prepatent": "6 weeks"},
    "sheep": {
        "count": 10000,
        "slaughter_ages": [1, 2, 3, 4, 6],
        "slaughter_weights": [30, 20, 20, 15, 15],
    },
    "history": [MONTHLY | {"coverage": "beta(3, 2)"}],
    "priors": {
        "dog_prevalence": "beta(1, 1)",
        "infection_pressure": "lognormal(-0.7, 1.5)",
        "sheep": {"contact_shape": "lognormal(0, 0.7)"},
        "survey_sd": "lognormal(-1.2, 0.5)",
    },
}


def hutubi(records=None, **options):
    records = records or je.read_records("example:hutubi", oldest=7)
    return je.fit_records(records, default_priors=False, **HUTUBI | options)


def edited(old, new):

    text = (ROOT / "jaxecho/surveys/data/hutubi_programme.csv").read_text("utf-8")
    return je.read_records(io.StringIO(text.replace(old, new)), oldest=7)


@pytest.mark.slow
def test_hutubi_has_the_posterior_of_a_separate_solver():
    fit = hutubi()
    assert (fit.status, fit.unexplained) == ("converged", ())
    assert fit.estimates.keys() == reference("hutubi_posterior").keys()
    for name, known in reference("hutubi_posterior").items():
        estimate = fit.estimates[name]
        errors = np.log(np.array([estimate.lower, estimate.estimate, estimate.upper]) / known)
        assert (np.abs(errors) < np.array([0.15, 0.07, 0.15]) * np.log(known[2] / known[0])).all()
    assert float(je.r0(fit.scenario)) == pytest.approx(fit.answers["r0"].estimate, rel=0.1)
    assert float(je.equilibrium(fit.scenario).dog_prevalence) == pytest.approx(
        fit.estimates["dog_prevalence"].estimate, rel=1e-3
    )
    assert (
        sum(fit.prior_shares["dog_prevalence"].values())
        < 0.3
        < sum(fit.prior_shares["survey_sd"].values())
    )


@pytest.mark.slow
def test_records_that_are_held_back_are_predicted_and_change_nothing():
    on_track, behind = (hutubi(edited("3,dog,,0,", f"3,dog,,{n},"), fit_until=1) for n in (0, 40))
    assert on_track.estimates == behind.estimates
    assert [prediction.fitted for prediction in behind.predictions] == [True] * 8 + [False] * 7
    assert "more infection than predicted in dogs in year 3" in flat(behind)
    assert "dogs in year 3" not in flat(on_track)
    # Some panels have nothing held back. A layout that collapses warns, which fails a test.
    assert next(view_of(behind).pictures([])).files()["png"].startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_record_that_cannot_be_explained_is_named_wherever_the_numbers_go():
    fit = hutubi(edited("2,dog,,0,", "2,dog,,60,"))
    assert "far more positives than it expects among dogs in year 2 (line 12)" in fit.reason
    assert (fit.scenario.notes[0][:8], bool(fit.remedy)) == ("Weak fit", True)


@pytest.mark.slow
def test_a_sampler_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr(sampling, "_PATH", 1e-3)
    monkeypatch.setattr(sampling.Sampler, "tune_step", lambda self, *_: setattr(self, "step", 1e-3))
    fit = hutubi(draws=400)
    assert (fit.status, "did not converge" in fit.reason, "analysis.draws" in fit.remedy) == (
        "failed",
        True,
        True,
    )


@pytest.mark.slow
def test_a_flat_baseline_gives_a_dated_forecast_that_its_files_reproduce(run):
    records = ROOT / "tests/surveys/inputs/flat_baseline.csv"
    Path("study.toml").write_text(
        f"[surveys]\nrecords = {json.dumps(str(records))}\n[analysis]\nreplicates ="
        " 16\n[dogs]\ncount = 100\n[sheep]\ncount = 1000\n[run]\nyears = 5\nstep ="
        ' 0.05\n[[programme]]\nname = "dosing"\ncontrol = [{ kind = "dose-dogs", every = 0.25,'
        " coverage = 0.9, stop = 3 }]\n"
    )
    document = json.loads(run("study", "study.toml", "--json", "--out", "out").out)
    fitted, (_, dosing) = document["calibration"], document["programmes"]
    assert "prevalence does not rise with age" in fitted["reason"]
    assert [
        (r["year"], r["host"], r["age"], r["positive"], r["fitted"]) for r in fitted["records"][:2]
    ] == [(2019, "dog", None, 31, True), (2019, "sheep", 1, 61, True)]
    assert "tests.coproantigen.specificity" in fitted["parameters"]
    assert (dosing["time"][0], dosing["time"][-1], dosing["used"]["doses"]) == pytest.approx(
        (2019.1, 2024, 13 * 90)
    )
    assert np.isfinite(dosing["series"]["dog_prevalence"]["upper"]).all()
    assert tomllib.loads(Path("out/scenario.toml").read_text("utf-8"))["run"]["present"] == 2019
    again = run(
        "simulate", "out/scenario.toml", "--draws", "out/draws.csv", "--replicates", 16, "--json"
    )
    assert json.loads(again.out)["programmes"] == document["programmes"]
    assert (
        "does not rise with age" in Path("out/report.html").read_text("utf-8").partition("<h2>")[0]
    )


@pytest.mark.slow
def test_cysts_and_a_survey_of_counts_tell_what_positives_cannot():
    # Both fits are told the two shapes, so that they estimate the same things.
    shapes = {"rate_shape": 0.941, "clump_shape": 0.351}
    truth = je.model("MP/ztnb", rate_scale=0.72 / 0.941, clump_scale=30.0, **shapes)
    survey = simulated_survey(truth, np.tile([1, 2, 4], 300), 0)
    by_age = [survey.count[survey.age == age] for age in (1, 2, 4)]
    table = {"host": ["dog", *["sheep"] * 3], "age": ["", 1, 2, 4], "tested": [200, 300, 300, 300]}
    table["positive"] = [40, *map(np.count_nonzero, by_age)]
    tables = POPULATIONS | {"priors": {"sheep.clump_scale": "lognormal(1.8, 1)", "survey_sd": 0.1}}
    tables["sheep"] = tables["sheep"] | {"contact_shape": 0.941, "clump_shape": 0.351}
    totals = je.fit_records(
        table | {"cysts": ["", *map(np.sum, by_age)]}, default_priors=False, **tables
    )
    study = je.run_study(
        tables
        | {
            "surveys": {
                "dogs": {"file": {"positive": [40], "tested": [200]}, "age": "none"},
                "sheep": survey,
            },
            "analysis": {"default_priors": False, "bootstrap": 20, "goodness": 0, "replicates": 2},
            "run": {"years": 1, "step": 0.1},
        }
    )
    for fit in (totals, study.calibration):
        scale, pressure = (
            fit.estimates[key] for key in ("sheep.clump_scale", "infection_pressure")
        )
        assert 15 < scale.lower < 30 < scale.upper < 55
        assert pressure.lower < 0.72 < pressure.upper
    assert study.fits["sheep"].name == "MP/ztnb"


def study(text="0,dog,5,50\n0,sheep,9,50\n", **tables):
    header, *rows = (line.split(",") for line in f"year,host,positive,tested\n{text}".split())
    columns = dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))
    return {"surveys": {"records": columns}} | POPULATIONS | tables


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (study("0,dog,5,50\n1,dog,60,50"), "row 2: more hosts are positive than were tested"),
        (study("0,dog,5,50\n1,camel,6,50"), r"row 2: the host 'camel' is not known.*\[\[herd\]\]"),
        (study("0,dog,0,50\n1,sheep,0,50"), "no record has a positive animal"),
        (
            study(history=[MONTHLY | {"start": 2, "stop": 1}]),
            r"history\[1\].stop is before history\[1\].start",
        ),
        (
            study("2019,dog,5,50", history=[MONTHLY]),
            r"history\[1\].start is 0, but the records run from 2019",
        ),
        (
            study(history=[MONTHLY | {"coverage": "beta(3)"}]),
            r"history\[1\].coverage cannot be 'beta\(3\)'",
        ),
        (study(history=[MONTHLY | {"coverage": "normal(80, 5)"}]), r"coverage must be from 0 to 1"),
        (study(history=[MONTHLY | {"coverage": 80}]), "write 0.8 for 80%"),
        (study(priors={"dog.decay": "gamma(2, 4)"}), "Did you mean 'dogs.decay'"),
        (
            study(dogs={"count": 5, "decay": 4}, priors={"dogs.decay": 3}),
            "dogs.decay is given, and priors",
        ),
        (
            study(sheep={"count": 5, "carcass_factor": 2}),
            "sheep.carcass_factor follows from the records",
        ),
        (study(tests={"elisa": {"sensitivity": 0.9}}), "tests.elisa is in no record"),
        (study(tests={"dog": {"sensitivity": 0.3, "specificity": 0.5}}), "it is no test"),
        (study(analysis={"fit_until": -1}), "analysis.fit_until is before the first record"),
        (
            study("3,dog,5,50", control=[MONTHLY | {"coverage": 1}]),
            r"control\[1\].start is before the present",
        ),
    ],
)
def test_a_study_of_records_is_checked_before_any_fitting(tables, words):
    with pytest.raises(je.InputError, match=words):
        read_study(tables)


def test_the_defaults_leave_to_priors_what_records_cannot_tell():
    specification = read_study(study("0,dog,5,50\n3,sheep,9,50", history=[MONTHLY]))
    wanted = (
        "dogs.decay fertility.plateau sheep.offtake eggs.lifetime history.1.coverage"
        " history.1.unreached"
    )
    assert specification.description.priors.keys() >= set(wanted.split())
    assert (specification.scenario.run.present, specification.scenario.programmes[0].carry_on) == (
        3,
        True,
    )
    assert specification.scenario.dogs.prepatent == pytest.approx(42 / 365.25)


def test_a_starter_from_the_real_programme(run):
    run("init", "here", "--example", "hutubi")
    starter, bundled = read_study("here/study.toml"), read_study("example:hutubi")
    assert digest_of_records(starter.description.records) == digest_of_records(
        bundled.description.records
    )
    assert "Zhang and others" in Path("here/hutubi.csv").read_text("utf-8")
