import itertools
import json
import math
from fractions import Fraction

import numpy as np
import pytest

import jaxecho as je
from jaxecho.planning.result import Plan
from jaxecho.planning.surveillance import freedom, standard_sample
from jaxecho.planning.trial import Trial
from jaxecho.report.views.plan import PlanView
from jaxecho.storage.documents import as_json
from jaxecho.transmission.elimination import Elimination
from jaxecho.transmission.result import Simulation
from tests.support import flat


@pytest.mark.parametrize(
    ("population", "confidence", "sizes"),
    [
        (200, 0.95, [155, 105, 51, 27]),
        (500, 0.95, [225, 129, 56, 28]),
        (1000, 0.95, [258, 138, 57, 29]),
        (10**7, 0.95, [299, 149, 59, 29]),
        (1000, 0.99, [368, 204, 86, 43]),
        (10**7, 0.99, [459, 228, 90, 44]),
    ],
)
def test_a_perfect_test_gives_the_usual_tables(population, confidence, sizes):
    for prevalence, size in zip((0.01, 0.02, 0.05, 0.1), sizes, strict=True):
        assert standard_sample(population, prevalence, 1, confidence).tested == size


@pytest.mark.parametrize(
    ("population", "prevalence", "sensitivity", "size"),
    [(1000, 0.05, 0.9, 65), (500, 0.05, 0.9, 63), (5000, 0.08, 0.995, 38), (10**7, 0.05, 0.9, 66)],
)
def test_an_imperfect_test_agrees_with_epir(population, prevalence, sensitivity, size):
    """The worked examples of rsu.sssep.rs in epiR 2.0.57, whose approximation is up to 2 high."""
    assert size - 2 <= standard_sample(population, prevalence, sensitivity, 0.95).tested <= size


@pytest.mark.parametrize(("prevalence", "infected"), [(0.01, 1), (0.25, 3), (0.26, 4), (1, 12)])
@pytest.mark.parametrize("sensitivity", [Fraction(3, 5), Fraction(9, 10), 1])
def test_the_size_is_the_least_over_every_possible_sample(prevalence, infected, sensitivity):
    def chance_of_finding(tested):
        samples = list(itertools.combinations(range(12), tested))
        missed = sum((1 - sensitivity) ** sum(n < infected for n in sample) for sample in samples)
        return 1 - Fraction(missed) / len(samples)

    size = next((n for n in range(12) if chance_of_finding(n) >= Fraction(3, 4)), 12)
    expected = size, float(chance_of_finding(size))
    assert standard_sample(12, prevalence, float(sensitivity), 0.75) == pytest.approx(expected)


DISTRICT = je.read_scenario("example:kazakhstan").replace(
    dogs={"count": 100},
    sheep={"count": 1000},
    run={"burn_in": 0, "years": 6, "step": 0.05},
    prices={"dose": 1},
    plan={"by": 5, "lever": [{"kind": "dose-dogs", "every": 1, "coverage": 1}]},
)


def planned(free_runs, infected_share, **keys):
    """100 made-up runs, of which those that are not free have that share of each host infected."""
    scenario = DISTRICT.replace(plan={"surveillance": keys})
    is_infected = np.outer(np.arange(100) >= free_runs, np.ones(scenario.run.times.size))
    shares = infected_share * is_infected
    ends = np.where(is_infected[:, 0], math.inf, 1)
    unseen = {
        "log_clean": -1e3 * is_infected,
        "sheep_of_age": np.full(shares.shape, 1000),
        "infected_of_age": 1000 * shares,
    }
    series = {"dog_prevalence": shares}
    runs = Simulation(scenario, 0, series, {}, Elimination(ends), 0, 0, _unseen=unseen)
    survey = freedom(runs, scenario.plan.surveillance, 5.0)
    trial = Trial([], runs, 0.0)
    return Plan(scenario, 0, [], trial, [trial], surveillance=[survey])


PERFECT = {"dog_sensitivity": 1, "sheep_sensitivity": 1}


def test_the_standard_sample_is_recommended_where_the_model_asks_for_a_handful():
    plan = planned(90, 0.2, **PERFECT, design_prevalence=0.05)
    (row,) = json.loads(as_json(PlanView(plan).rows()))["surveillance"]
    assert 0 < row["dogs_needed"] + row["sheep_needed"] < 10
    assert (row["dogs_recommended"], row["sheep_recommended"]) == (45, 57)
    assert "To be 95% sure, test 45 dogs and 57 sheep in year 5" in flat(plan)
    assert "design prevalence of 5%" in flat(plan) and "Even testing all" not in flat(plan)


def test_the_models_sample_is_recommended_where_it_is_larger():
    (survey,) = planned(50, 0.004, **PERFECT, dogs=0, design_prevalence=0.05).surveillance
    needed = math.ceil(math.log(0.05 / 0.95) / math.log(0.996))
    assert (survey.sheep_standard, survey.sheep_recommended) == (57, needed)
    assert (survey.dogs_standard, survey.dogs_recommended) == (0, 0)


def test_a_survey_that_cannot_be_enough_says_so():
    plan = planned(10, 0.001)
    assert plan.surveillance[0].dogs_recommended is None
    assert "no survey in year 5 can make you 95% sure" in flat(plan)
    assert "all 100 dogs would find that prevalence with a chance of only 80%" in flat(plan)


def test_false_positives_do_not_shrink_the_standard_sample():
    sure, unsure = (planned(90, 0.2, sheep_specificity=value) for value in (1, 0.9))
    assert sure.surveillance[0].sheep_standard == unsure.surveillance[0].sheep_standard
    assert "confirm each positive" in flat(unsure)


def test_a_design_prevalence_is_a_share():
    with pytest.raises(je.InputError, match=r"design_prevalence must be .* write 0.02 for 2%"):
        DISTRICT.replace(plan={"surveillance": {"design_prevalence": 2}})
