"""What a scenario's control uses and costs, year by year, in the large-population limit."""

import dataclasses
import math
from typing import NamedTuple

import jax
import numpy as np

from jaxecho.numerics.precision import in_float64
from jaxecho.transmission.effects.kinds import CHARGES, USES
from jaxecho.transmission.scenario.parts import prices_of_charges
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.time_course import (
    TimeCourse,
    charges_of,
    spending_by_place,
    time_course,
)


class Year(NamedTuple):
    """One year of a programme. The animals are expected numbers."""

    year: float
    """In which it starts."""
    rounds: int
    """Among dogs: the most in any one place."""
    doses: float
    vaccinated: float
    culled: float
    disposed: float
    removed: float
    cost: float
    discounted_cost: float


class Accounts:
    @in_float64
    def __init__(self, scenario: Scenario, limit: TimeCourse) -> None:
        run, prices = scenario.run.in_whole_years(), scenario.prices
        if run != scenario.run:
            limit = jax.tree.map(np.asarray, time_course(dataclasses.replace(scenario, run=run)))
        is_ahead = run.times > run.origin + 1e-9
        self.run, self.time, self.charges = run, run.times[is_ahead], charges_of(limit)[:, is_ahead]
        self.spent = self.discounted = np.full(self.charges.shape[1:], math.nan)
        if prices is not None:
            self.spent = np.tensordot(np.asarray(prices_of_charges(prices)), self.charges, 1)
            self.discounted = np.asarray(spending_by_place(limit, prices)).T[is_ahead]

    def cost_by_place(self, until: float) -> np.ndarray:
        """Discounted, and NaN without prices."""
        return self.discounted[self.time <= until + 1e-9].sum(axis=0)

    def calendar(self, until: float) -> list[Year]:
        """From the present to the last year in which anything is used."""
        within, width = self.time <= until + 1e-9, self.run.records_in(1.0)
        starts = np.arange(0, within.sum(), width)

        def by_year(amounts: np.ndarray) -> np.ndarray:
            return np.add.reduceat(amounts[within], starts)

        charges = dict(zip(CHARGES, map(by_year, self.charges), strict=True))
        totals = *(charges[use] for use in USES), by_year(self.spent), by_year(self.discounted)
        columns = (
            self.run.origin + np.arange(starts.size),
            np.round(charges["rounds"].max(axis=1)).astype(int),
            *(each.sum(axis=1) for each in totals),
        )
        years = [Year(*row) for row in zip(*(each.tolist() for each in columns), strict=True)]
        is_busy = (charges["years"] + charges["rounds"]).sum(axis=1) > 1e-6
        return years[: len(np.trim_zeros(is_busy, "b"))]
