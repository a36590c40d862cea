import dataclasses

import numpy as np
import pytest
from scipy import integrate, stats

import jaxecho as je
from jaxecho.transmission.people import Cases, diagnosed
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

    at_present, by_span = diagnosed(6, 3, starts, np.array([0, 1, 4.5]))
    assert levels @ at_present == pytest.approx(rate(0))
    spans = [
        integrate.fixed_quad(np.vectorize(rate), *ends, n=24)[0] for ends in ((0, 1), (1, 4.5))
    ]
    assert levels @ by_span == pytest.approx(spans, rel=1e-5)


def test_constant_contamination_gives_constant_incidence(compared):
    runs = compared.baseline
    steady = {key: np.full(own.shape, 0.2) for key, own in runs._unseen.items()}
    cases = Cases(dataclasses.replace(runs, _unseen=steady)).by_year
    np.testing.assert_allclose(cases, 10, rtol=1e-9)
    assert yearly(compared.outcomes["no programme"].people) == pytest.approx([10] * 12, rel=0.04)


def test_a_sudden_stop_gives_the_delays_survival_curve(compared):
    surviving = [10 * integrate.quad(DELAY.sf, year, year + 1)[0] for year in range(12)]
    assert yearly(compared.outcomes["stop"].people) == pytest.approx(surviving, rel=0.01)


def test_the_benefits_add_up(compared, x64):
    without, stop = (own.people for own in compared.outcomes.values())
    averted, discount = yearly(without) - yearly(stop), 1.05 ** -(np.arange(12) + 0.5)
    assert stop.cases_averted.estimate == pytest.approx(averted.sum())
    assert stop.dalys_averted.estimate == pytest.approx(2 * averted @ discount)
    limits = [je.time_course(own.simulation.scenario) for own in compared.outcomes.values()]
    offal = 10700 / 2.066 * 0.1 * (limits[0].slaughter_prevalence - limits[1].slaughter_prevalence)
    assert stop.offal_saved.estimate == pytest.approx(float(offal.sum()), rel=0.03)
    saved = 100 * averted @ discount + 0.5 * float(offal @ 1.05 ** -np.asarray(limits[0].time))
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
    ("change", "words"),
    [
        ({"delay": None}, "people.delay is missing"),
        ({"incidence": -1}, "people.incidence must be above 0"),
        ({"dalys": {"from": 3, "to": 1}}, "people.dalys runs backwards"),
        ({"cases": 3}, "people.cases is not a known key"),
    ],
)
def test_bad_keys_are_named(change, words):
    with pytest.raises(je.InputError, match=words):
        DISTRICT.replace(people=change)
