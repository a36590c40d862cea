import numpy as np
import pytest

import jaxecho as je
from jaxecho.transmission.costs import Accounts

PRICES = {
    "dose": 2,
    "last_dose": 7,
    "round": 30,
    "year": 500,
    "vaccination": 1,
    "discount_rate": 0.1,
}
CONTROL = [
    {"kind": "dose-dogs", "every": "3 months", "coverage": 0.8, "stop": 1.75},
    {"kind": "dose-dogs", "every": "6 weeks", "coverage": 0.5, "start": 3, "stop": 4},
    {"kind": "vaccinate-lambs", "age": 0.2, "coverage": 0.5, "stop": 1},
]
DISTRICT = je.read_scenario("example:kazakhstan").replace(
    dogs={"count": 100},
    sheep={"count": 1000, "slaughter_ages": [2]},
    run={"burn_in": 1, "years": 6, "step": 0.05},
    control=CONTROL,
    prices=PRICES,
)


def price_of_a_round(coverage):
    """Dog by dog, from the easiest to the last that is reached."""
    reached = (np.arange(round(1e5 * coverage)) + 0.5) / 1e5
    return 30 + 100 * np.sum(2 + 5 * reached**4) / 1e5


@pytest.mark.parametrize("step", [0.05, 0.07])
def test_the_calendar_is_the_sum_of_its_rounds_years_and_animals(step):
    scenario = DISTRICT.replace(run={"step": step})
    calendar = Accounts(scenario, je.time_course(scenario)).calendar(np.inf)
    assert [(year.year, year.rounds) for year in calendar] == [(0, 4), (1, 4), (2, 0), (3, 9)]
    assert [year.doses for year in calendar] == pytest.approx([320, 320, 0, 450])
    assert calendar[0].vaccinated == pytest.approx(250)
    quarterly, later = 500 + 4 * price_of_a_round(0.8), 500 + 9 * price_of_a_round(0.5)
    costs = [year.cost for year in calendar]
    assert costs == pytest.approx([quarterly + 250, quarterly, 0, later], abs=1e-3)
    assert 1.1**-4 < calendar[3].discounted_cost / later < 1.1**-3


def test_spending_counts_the_fixed_costs_and_none_of_the_history(x64):
    dated = {"run": {"present": 2020}, "history": [CONTROL[0] | {"start": 2018.1, "stop": None}]}
    scenario = DISTRICT.replace(**dated, control=[], prices={"discount_rate": 0})
    assert float(je.time_course(scenario).spending(scenario.prices).sum()) == 0
    scenario = scenario.replace(control=CONTROL[:1])
    spent = float(je.time_course(scenario).spending(scenario.prices).sum())
    assert spent == pytest.approx(1000 + 8 * price_of_a_round(0.8))


def test_the_last_dose_cannot_be_cheaper_than_the_first():
    with pytest.raises(je.InputError, match=r"last_dose is below prices\.dose"):
        DISTRICT.replace(prices={"last_dose": 1})


def calendar_of(*control):
    scenario = DISTRICT.replace(
        control=list(control), prices={"removal": 10, "year": 0, "round": 0}
    )
    return Accounts(scenario, je.time_course(scenario)).calendar(np.inf)


def test_the_calendar_counts_animals_vaccinated_apart_from_their_doses():
    *_, vaccine = CONTROL
    year = calendar_of(*CONTROL[:2], vaccine | {"doses": 3, "follow_up": 0.8})[0]
    doses = 250 * (1 + 0.8 + 0.64)
    assert (year.vaccinated, year.vaccine_doses) == pytest.approx((250, doses))
    assert year.cost == pytest.approx(4 * (price_of_a_round(0.8) - 30) + doses, abs=1e-3)
    assert len(year) == 9


@pytest.mark.parametrize(
    ("share", "every", "removed"),
    [(0.3, "3 months", 30), (0.3, 1, 30), (0.3, 2, 30), (1, 0.5, 100), (0.8, 2, 50)],
)
def test_the_dogs_removed_in_a_year_are_the_share_however_often(share, every, removed):
    calendar = calendar_of({"kind": "remove-dogs", "share": share, "every": every, "stop": 3.9})
    assert sum(year.removed for year in calendar) == pytest.approx(4 * removed)
    assert sum(year.cost for year in calendar) == pytest.approx(40 * removed)
