"""What to measure next. The records here are synthetic."""

import dataclasses
import json
import math
import tomllib

import numpy as np
import pytest
from scipy import stats

import jaxecho as je
from jaxecho.calibration.possible_results import paired_draws
from jaxecho.calibration.possible_surveys import read_possible_surveys
from jaxecho.messages.catalogue import LANGUAGES, speaking
from jaxecho.planning.by_draw import ForecastsByDraw
from jaxecho.planning.choice import Choice, Course, plan_courses, with_a_goal
from jaxecho.report.view import json_document
from jaxecho.storage.documents import as_json
from jaxecho.study.reading import read_study
from jaxecho.study.survey_ranking import _thinning
from jaxecho.transmission.scenario.variations import with_values
from tests.support import ROOT, flat

STORED = ROOT / "tests/storage/samples/1"
DOGS = {"host": "dog", "tested": 50, "price": 100}


@pytest.fixture(scope="module")
def description():
    return read_study("example:rio_negro").description


@pytest.mark.parametrize(
    ("change", "key", "words"),
    [
        ({"price": 0}, ".price", "above 0"),
        ({"price": None}, ".price", "missing"),
        ({"tested": 301}, ".tested", "only 300"),
        ({"testd": 3}, ".testd", "tested"),
        ({"host": "dgo"}, "", "Did you mean"),
        ({"place": "north"}, ".place", "only one"),
        ({"days_since_dosing": 200}, "", "200"),
        ({"host": "sheep", "days_since_dosing": 20}, ".days_since_dosing", "for dogs"),
        ({"host": "sheep", "age": 18}, ".age", "18 months"),
        ({"host": "farm"}, ".dogs_per_farm", "missing"),
        ({"host": "farm", "dogs_per_farm": 7}, ".tested", "only 42"),
    ],
)
def test_a_survey_that_cannot_be_made_is_refused_by_its_key(description, change, key, words):
    with pytest.raises(je.InputError, match=words) as refusal:
        read_possible_surveys([DOGS, DOGS | change], {}, description)
    assert refusal.value.key == f"possible_survey[2]{key}"


def test_a_first_survey_of_farms_brings_the_prior_of_their_correlation(description):
    farms = DOGS | {"host": "farm", "dogs_per_farm": 2}
    extended = read_possible_surveys([farms], {}, description).description
    assert extended.priors.keys() - description.priors.keys() == {"farms.correlation"}
    assert (extended.tests[-1], extended.records._dogs_per_farm[-1]) == ("dog", 2)


def test_a_possible_survey_of_dogs_leaves_the_test_that_farms_were_fitted_with():
    records = {"year": [0], "host": ["farm"], "positive": [9], "tested": [50], "dogs_per_farm": [2]}
    study = {"surveys": {"records": records}, "dogs": {"count": 300}, "sheep": {"count": 3000}}
    study |= {"tests": {"dog": {"sensitivity": 0.6}}, "possible_survey": [DOGS]}
    assert read_study(study).description.known["tests.dog.sensitivity"] == 0.6


def test_the_manuals_surveys_keep_the_fits_tests_and_add_their_own(description):
    page = (ROOT / "docs/next_survey.md").read_text("utf-8")
    tables = tomllib.loads(page.partition("```toml\n")[2].partition("```")[0])
    tests = tables["tests"] | {"arecoline": {"sensitivity": 0.1}}
    extended = read_possible_surveys(tables["possible_survey"], tests, description).description
    added = {
        key: p.law for key, p in extended.priors.items() if p is not description.priors.get(key)
    }
    assert added == {
        "tests.coproantigen.sensitivity": "beta(16, 4)",
        "tests.abattoir.sensitivity": "beta(18, 2)",
        "tests.abattoir.youngest_cyst": "lognormal(-1, 0.6)",
    }
    assert "tests.arecoline.sensitivity" not in extended.known
    assert extended.fitted.tolist() == [True] * 10 + [False] * 4
    assert extended.records.year[10:].tolist() == [2017] * 4
    assert (extended.records.age[12], extended.records.age_upper[12]) == (1, 2)


def test_each_score_is_paired_with_its_own_draw():
    fit = je.load(STORED / "records_fit.json")
    scores, draws = paired_draws(fit)
    priors = fit._description.priors
    shared = [(n, key) for n, key in enumerate(priors) if key in draws]
    assert shared
    for n, key in shared:
        assert draws[key] == pytest.approx(list(map(priors[key].at, scores[:, n])))


def test_more_draws_are_taken_only_for_a_survey_that_they_let_be_judged():
    def leaving(effective):
        return np.where(np.arange(1600) < effective, 0.0, -np.inf)[None]

    steps = [_thinning(np.stack([leaving(900), leaving(n)])) for n in (200, 100, 50, 20)]
    assert steps == [4, 2, 1, 4]


def test_a_plans_variants_differ_from_it_and_keep_to_its_levers():
    plan = je.load(STORED / "plan.json")
    courses = list(plan_courses(plan))
    ranges = dict(plan._given.plan.lever[0].ranges)
    settings = [tuple(float(getattr(c.scenario.control[0], k)) for k in ranges) for c in courses]
    assert len(set(settings)) == len(settings) >= 3
    lowest, highest = np.array(list(ranges.values())).T
    assert ((lowest <= settings) & (settings <= highest)).all()


class KnownTotals:
    """Option n costs 3 - n, and leaves e^n times as much."""

    def totals(self, n):
        return np.column_stack(np.broadcast_arrays(3.0 - n, n + np.linspace(-8, -4, 200), 1.0))


@pytest.mark.parametrize("below", [None, 0.02])
def test_options_take_the_engines_chance_and_the_cheapest_likely_one_is_chosen(description, below):
    goal = dataclasses.replace(with_a_goal(description.scenario).plan, below=below)
    scenario = dataclasses.replace(description.scenario, plan=goal)
    courses = [Course("plan", scenario, 0.93), Course("cheaper", scenario)]
    choice = Choice(courses, KnownTotals(), np.ones(200, bool))
    cheaper, plan = choice.options
    assert (plan.name, plan.probability) == ("plan", pytest.approx(0.93))
    assert 0.5 < cheaper.probability < 0.9
    assert choice.cheapest(np.array([[0.91, 0.8], [0.8, 0.95], [0.8, 0.85]])).tolist() == [0, 1, 2]


def exact_narrowing(a, b, tested):
    """Of a beta law's 95% interval, by a binomial sample."""
    positive = np.arange(tested + 1)
    low, high = stats.beta(a + positive, b + tested - positive).interval(0.95)
    after = stats.betabinom.pmf(positive, tested, a, b) @ (high - low)
    return 1 - after / np.diff(stats.beta(a, b).interval(0.95))[0]


@pytest.mark.slow
def test_in_an_endemic_place_the_ranking_is_that_of_the_beta_binomial_law():
    """With no control, the forecast for dogs is the prevalence, whose posterior is beta(7, 16)."""
    posterior = je.records_posterior(
        {
            "surveys": {"records": {"year": [0], "host": ["dog"], "positive": [6], "tested": [20]}},
            "analysis": {"default_priors": False},
            "dogs": {"count": 100_000, "model": "CS"},
            "sheep": {"count": 1_000_000, "slaughter_ages": [3]},
            "priors": {"survey_sd": 0, "infection_pressure": 0.5},
        }
    )
    prevalences = stats.beta(7, 16).rvs((4, 400, 1), random_state=0)
    fit = posterior.fit(scores=stats.norm.ppf(stats.beta(1, 2).cdf(prevalences)))
    surveys = {
        "large": DOGS | {"tested": 200, "price": 1000},
        "huge": DOGS | {"tested": 100_000},
        # Lambs this young have no cysts, so they show only the test's unknown specificity.
        "useless": {"host": "sheep", "age": 0, "test": "ultrasound", "tested": 200, "price": 1},
        "small": DOGS | {"tested": 20},
    }
    ranking = je.rank_surveys(fit, [table | {"name": name} for name, table in surveys.items()])
    assert [value.survey.name for value in ranking.surveys] == ["small", "large", "useless", "huge"]
    small, large, useless, huge = ranking.surveys
    for value in small, large:
        exact = exact_narrowing(7, 16, value.survey.tested)
        assert value.dog_narrowing == pytest.approx(exact, abs=0.035)
    assert useless.effective_draws < ranking.draws / 3
    assert abs(useless.narrowing.estimate) < 0.03
    assert (huge.effective_draws < 40, math.isnan(huge.narrowing.estimate)) == (True, True)

    assert "No figures are given for 'huge'" in flat(ranking)
    with speaking(LANGUAGES["es"]):
        assert "No se dan cifras para 'huge'" in flat(ranking)
    assert je.to_frame(ranking)["dog_narrowing"][0] == small.dog_narrowing
    saved = json.loads(as_json(json_document("study", [ranking], 0)))["survey_ranking"]
    assert saved["surveys"][3]["narrowing"]["estimate"] is None
    with pytest.raises(je.InputError, match="from this fit"):
        je.rank_surveys(fit, [DOGS], options=je.load(STORED / "plan.json"))


@pytest.mark.slow
def test_each_draw_has_the_time_course_and_the_chance_of_its_own_scenario(x64):
    dosing = {"kind": "dose-dogs", "every": 0.25, "start": 2010, "coverage": 0.7}
    scenario = je.read_scenario("example:kazakhstan").replace(
        run={"present": 2013, "burn_in": 4, "years": 8, "step": 0.025},
        history=[dosing],
        programme=[{"name": "on", "carry_on": True}],
    )
    scenario = with_a_goal(scenario)
    factor = float(scenario.sheep.carcass_factor)
    draws = {
        "sheep.carcass_factor": factor * np.array([0.9, 1.3, 1.1]),
        "history.1.coverage": np.array([0.9, 0.5, 1.5]),
    }
    courses = [scenario, scenario.under("on")]
    forecasts = ForecastsByDraw(courses, draws)
    for n, course in enumerate(courses):
        shares = forecasts.prevalences(n, 5.0)
        assert np.isnan(shares[2]).all()
        for row in range(2):
            exact = je.time_course(with_values(course, {key: draws[key][row] for key in draws}))
            year = course.run.year_to(2018)
            means = [exact.dog_prevalence[year].mean(), exact.slaughter_prevalence[year].mean()]
            assert shares[row] == pytest.approx(np.array(means), rel=0.08)
    first = with_values(courses[1], {key: draws[key][0] for key in draws})
    lineages = -math.log(je.chance_of_elimination(first, step=0.1))
    assert math.exp(forecasts.totals(1)[0, 1]) == pytest.approx(lineages, rel=0.02)
