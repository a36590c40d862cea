import dataclasses
import types

import numpy as np
import pytest
from scipy import integrate, stats

import jaxecho as je
from jaxecho.planning.trial import Trial
from jaxecho.report.topics import people as words
from jaxecho.transmission.people import Cases, benefit, diagnosed
from jaxecho.transmission.scenario.people import DelayLaw
from jaxecho.transmission.scenario.writing import tables_of
from tests.support import flat

PEOPLE = {
    "population": 50_000,
    "incidence": 20,
    "delay": 6,
    "delay_shape": 3,
    "dalys": 2,
    "cost": 100,
}
STOP = {"kind": "dose-dogs", "every": 0.1, "coverage": 1}
DISTRICT = je.read_scenario("example:kazakhstan").replace(
    dogs={"count": 1000, "prepatent": 0.2},
    sheep={"count": 10700, "carcass_factor": 2},
    run={"burn_in": 2, "years": 12, "step": 0.1},
    people=PEOPLE,
    prices={"dose": 0.01, "condemned_offal": 0.5, "discount_rate": 0.05},
    programme=[{"name": "stop", "control": [STOP]}],
)
DELAY = stats.gamma(3, scale=2)


@pytest.fixture(scope="module")
def compared():
    return je.compare_programmes(DISTRICT, replicates=16)


def yearly(people):
    return np.array([year.cases.estimate for year in people.by_year])


def test_the_weights_are_the_integral_over_the_delay():
    starts, levels = np.array([-np.inf, -3, 0.5, 2]), np.array([1.0, 0.4, 2.0, 0.1])

    def rate(time):
        def level(ago):
            return levels[np.searchsorted(starts, time - ago) - 1] * DELAY.pdf(ago)

        return integrate.quad(level, 0, 200, points=np.maximum(time - starts[1:], 0))[0]

    at_present, by_span = diagnosed(DelayLaw(6, 3), starts, np.array([0, 1, 4.5]))
    assert levels @ at_present == pytest.approx(rate(0))
    spans = [
        integrate.fixed_quad(np.vectorize(rate), *ends, n=24)[0] for ends in ((0, 1), (1, 4.5))
    ]
    assert levels @ by_span == pytest.approx(spans, rel=1e-5)


def test_constant_contamination_gives_constant_incidence(compared):
    runs = compared.baseline
    steady = {key: np.full(rows.shape, 0.2) for key, rows in runs._unseen.items()}
    cases = Cases(dataclasses.replace(runs, _unseen=steady)).by_year
    np.testing.assert_allclose(cases, 10, rtol=1e-9)
    assert yearly(compared.outcomes["no programme"].people) == pytest.approx([10] * 12, rel=0.04)


def after_a_history(runs, remnants, **people):
    """Runs whose contamination fell in year -20 to these shares, and is all back at the present."""
    scenario = DISTRICT.replace(
        run={"present": 0, "burn_in": 21}, history=[STOP | {"start": -20}], people=people
    )
    times, endemic = scenario.run.times, np.linspace(0.1, 0.4, runs.replicates)
    remnants = np.resize(remnants, runs.replicates)[:, None]
    levels = endemic[:, None] * np.where((times > -20) & (times <= 0), remnants, 1.0)
    unseen = {"contamination": levels, "contamination_before": endemic}
    return dataclasses.replace(runs, scenario=scenario, _unseen=unseen | {"condemned": 0 * levels})


def relative_incidence(year, remnant, delay=DELAY):
    return 1 - (1 - remnant) * (delay.cdf(year + 20) - delay.cdf(year))


def test_a_run_that_had_nearly_lost_the_parasite_rebounds_no_higher_than_the_others(compared):
    cases = Cases(after_a_history(compared.baseline, [1e-9, 0.4]))
    endemic = 20 / relative_incidence(0, 0.2)
    assert cases.incidence_before_control == pytest.approx(endemic)
    for run, remnant in enumerate([1e-9, 0.4]):
        years = [integrate.quad(relative_incidence, t, t + 1, remnant)[0] for t in range(12)]
        assert cases.by_year[run] == pytest.approx(endemic / 2 * np.array(years))


def test_the_incidence_before_control_sets_the_level_and_is_written_back(compared):
    runs = after_a_history(compared.baseline, 1e-9, incidence=None, incidence_before_control=80)
    years = [integrate.quad(relative_incidence, t, t + 1, 1e-9)[0] for t in range(12)]
    np.testing.assert_allclose(Cases(runs).by_year, [40 * np.array(years)] * 16, rtol=1e-6)
    assert runs.scenario.replace().people == runs.scenario.people
    assert tables_of(runs.scenario)["people"]["incidence_before_control"] == 80


def test_with_no_history_the_present_is_before_control(compared):
    scenario = DISTRICT.replace(people={"incidence": None, "incidence_before_control": 20})
    runs = dataclasses.replace(compared.baseline, scenario=scenario)
    np.testing.assert_array_equal(Cases(runs).by_year, Cases(compared.baseline).by_year)


def test_a_present_incidence_that_the_history_cannot_explain_gives_no_cases(compared, monkeypatch):
    free = types.SimpleNamespace(cost_by_run=lambda until: 0.0)
    monkeypatch.setattr(je.Simulation, "_accounts", property(lambda runs: free))
    runs = after_a_history(compared.baseline, 1e-9)
    averted = benefit(runs, runs)
    assert np.isnan([averted.cases.estimate, averted.net_cost.estimate]).all()
    assert averted.incidence_before_control.estimate == pytest.approx(20 / DELAY.sf(20), rel=1e-5)
    section = words.section({"a": averted}, runs.scenario)
    for text in (words.benefit(averted, runs.scenario), str(section)):
        assert "Give people.incidence_before_control in its place" in text
    goal = {"goal": "incidence", "below": 5, "by": 10, "lever": [STOP]}
    with pytest.raises(je.InputError, match=r"cannot be judged.*incidence_before_control"):
        Trial([], dataclasses.replace(runs, scenario=runs.scenario.replace(plan=goal)), 0.0)

    runs = after_a_history(compared.baseline, 0.1)
    assert "implies 200 cases a year" in words.benefit(benefit(runs, runs), runs.scenario)


@pytest.mark.parametrize(
    ("upper", "interval"),
    [(-300, "(300 to 4,000)"), (250, "(from a loss of 250 to a saving of 4,000)")],
)
def test_a_saving_comes_with_its_interval(compared, upper, interval):
    net_cost = je.Estimate(-1200, 10, -4000, upper)
    averted = dataclasses.replace(compared.outcomes["stop"].people, net_cost=net_cost)
    assert f"saves 1,200 more than it costs {interval}." in words.benefit(averted, DISTRICT)


def test_a_sudden_stop_gives_the_delays_survival_curve(compared):
    surviving = [10 * integrate.quad(DELAY.sf, year, year + 1)[0] for year in range(12)]
    assert yearly(compared.outcomes["stop"].people) == pytest.approx(surviving, rel=0.01)


def test_the_benefits_add_up(compared, x64):
    without, stop = (outcome.people for outcome in compared.outcomes.values())
    averted, discount = yearly(without) - yearly(stop), 1.05 ** -(np.arange(12) + 0.5)
    assert stop.cases_averted.estimate == pytest.approx(averted.sum())
    assert stop.dalys_averted.estimate == pytest.approx(2 * averted @ discount)
    courses = [
        je.time_course(outcome.simulation.scenario) for outcome in compared.outcomes.values()
    ]
    offal = (
        10700 / 2.066 * 0.1 * (courses[0].slaughter_prevalence - courses[1].slaughter_prevalence)
    )
    assert stop.offal_saved.estimate == pytest.approx(float(offal.sum()), rel=0.03)
    saved = 100 * averted @ discount + 0.5 * float(offal @ 1.05 ** -np.asarray(courses[0].time))
    assert compared.outcomes["stop"].cost - stop.net_cost.estimate == pytest.approx(saved, rel=0.03)
    assert stop.cost_per_daly.estimate == stop.net_cost.estimate / stop.dalys_averted.estimate
    assert (without.cases_averted.upper, without.net_cost.estimate) == (0, 0)
    assert "an assumption laid on the animal model" in flat(compared)
    assert len(je.to_frame(compared, "cases")) == 24
    assert "cases diagnosed" in flat(compared.baseline)


def test_a_range_widens_the_intervals_and_is_written_back(compared):
    scenario = DISTRICT.replace(people={"dalys": {"from": 1, "to": 3}, "cost": None})
    assert tables_of(scenario)["people"]["dalys"] == {"from": 1, "to": 3}
    averted = je.compare_programmes(scenario, replicates=16).outcomes["stop"].people.dalys_averted
    known = compared.outcomes["stop"].people.dalys_averted
    assert averted.lower < 0.8 * known.lower and averted.upper > 1.2 * known.upper


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"delay": None}, "people.delay is missing"),
        ({"incidence": None}, "people.incidence is missing.* or incidence_before_control"),
        ({"incidence_before_control": 40}, "are both given"),
        ({"incidence": -1}, "people.incidence must be above 0"),
        ({"dalys": {"from": 3, "to": 1}}, "people.dalys runs backwards"),
        ({"cases": 3}, "people.cases is not a known key"),
    ],
)
def test_bad_keys_are_named(change, message):
    with pytest.raises(je.InputError, match=message):
        DISTRICT.replace(people=change)
