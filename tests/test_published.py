"""The scripts behind docs/published.md, where they compute something that the package does not."""

import numpy as np
import pytest
from scipy import stats

import jaxecho as je
from experiments import generations, stand_ins, synthetic
from experiments.published_numbers import Tolerance, check, from_rounded
from jaxecho.surveys.survey import is_synthetic

KAZAKHSTAN = je.read_scenario("example:kazakhstan")
ANIMALS = 400_000


def fertile_clumps(rng, lifespans):
    """Whether a clump in each sheep has a fertile cyst, by drawing its cysts."""
    law = stats.nbinom(0.351, 1 / (1 + 5.859))
    below = law.cdf(np.arange(400))
    cysts = np.searchsorted(below, rng.uniform(below[0], below[-1], lifespans.size))
    # Each cyst has an age of its own, drawn evenly over the sheep's life.
    clump = np.arange(lifespans.size).repeat(cysts)
    unripe = np.exp(-(0.124 + 1.394) * rng.uniform(0, lifespans[clump]))
    is_fertile = rng.random(clump.size) < 0.103 * (1 - unripe) / (1 + 1.394 / 0.124 * unripe)
    return np.bincount(clump, is_fertile, lifespans.size) > 0


def assert_is_the_mean(value, draws):
    assert value == pytest.approx(draws.mean(), abs=4 * draws.std() / np.sqrt(draws.size))


@pytest.mark.parametrize("age", [1.0, 3.0, 7.0])
def test_omega_is_that_of_simulated_sheep(age):
    rng = np.random.default_rng(0)
    clumps = rng.poisson(rng.gamma(0.941, 1.491, ANIMALS) * 0.23 * age)
    sheep = np.arange(ANIMALS).repeat(clumps)
    is_infective = np.bincount(sheep, fertile_clumps(rng, np.full(sheep.size, age)), ANIMALS) > 0
    infected, infective = generations.infected_and_infective(KAZAKHSTAN, np.array([age]), 0.23)
    assert_is_the_mean(infected[0], clumps > 0)
    assert_is_the_mean(infective[0] / infected[0], is_infective[clumps > 0])


def test_the_wait_in_sheep_is_that_of_simulated_clumps():
    rng, sheep = np.random.default_rng(0), KAZAKHSTAN.sheep
    lives = rng.choice(np.asarray(sheep.slaughter_ages), ANIMALS, p=sheep.slaughter_shares)
    # Sheep replace each other in one place on the pasture, where clumps are eaten at random times.
    deaths = lives.cumsum()
    times = np.sort(rng.uniform(0, deaths[-1], ANIMALS))
    eater = np.searchsorted(deaths, times)
    waits = (deaths[eater] - times)[fertile_clumps(rng, lives[eater])]
    assert_is_the_mean(generations.years_in_sheep(KAZAKHSTAN), waits)


@pytest.mark.parametrize("coverage", [1e-9, 0.75])
def test_the_wait_in_dogs_is_that_of_simulated_infections(coverage):
    rng, interval = np.random.default_rng(0), 42 / 365.25
    worms = rng.poisson(rng.lognormal(6.001, 2.955, ANIMALS))
    worms = worms[worms > 0]
    last_worm = -np.log(-np.expm1(np.log(rng.random(worms.size)) / worms)) / 8.833
    cure = interval * (rng.geometric(coverage, worms.size) - rng.random(worms.size))
    lengths = np.min([last_worm, cure, rng.exponential(3, worms.size)], axis=0)
    waits = rng.choice(lengths, 50_000, p=lengths / lengths.sum()) * rng.random(50_000)
    assert_is_the_mean(generations.years_in_dog(KAZAKHSTAN, coverage, interval), waits)


def test_the_generation_time_gives_the_mean_fields_growth_near_the_threshold():
    r0 = 1.02
    factor = r0 / float(je.r0(KAZAKHSTAN))
    rare = {"initial_dog_prevalence": 1e-7, "burn_in": 0, "years": 60}
    course = je.time_course(KAZAKHSTAN.replace(sheep={"carcass_factor": factor}, run=rare))
    time, dogs = np.asarray(course.time), np.asarray(course.dog_prevalence)
    growth = np.polyfit(time[time > 30], np.log(dogs[time > 30]), 1)[0]
    years = generations.years_in_dog(KAZAKHSTAN) + generations.years_in_sheep(KAZAKHSTAN)
    assert np.log(r0) / growth == pytest.approx(years, rel=0.02)


def test_a_number_agrees_only_within_rounding_or_a_stated_tolerance():
    assert check("x", "0.25", 0.2549)[-2:] == ("±0.005 (rounding)", "agrees")
    assert check("x", "0.25", 0.2551, why="a slip")[-1] == "differs: a slip"
    with pytest.raises(AssertionError, match="not within"):
        check("x", "1000", 789)
    assert check("x", "1000", 989, Tolerance(11.5, "noise"))[-2:] == ("±12 (noise)", "agrees")
    value, moved = from_rounded(lambda a, b: a - 3 * b, 5.0, 1.0)
    assert (value, moved.size) == pytest.approx((2, 0.002))


def test_jordans_stand_in_has_its_summaries_and_other_counts_are_refused():
    name = "sheep", "Jordan"
    survey = synthetic.stand_in(*name)
    assert is_synthetic(survey)
    summaries = np.mean(survey.count > 0), survey.age.mean()
    assert summaries == pytest.approx((0.293, 2.267), abs=5e-4)
    stand_ins.column(name, survey)
    with pytest.raises(AssertionError, match="prevalence"):
        stand_ins.column(name, je.Survey(age=survey.age, count=survey.count + 1))
