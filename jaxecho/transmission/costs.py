"""What a scenario's control uses and costs, year by year, in the mean-field model."""

import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxecho.numerics.precision import in_float64
from jaxecho.numerics.tuples import WithExtras
from jaxecho.transmission.effects.kinds import CHARGES, USES, Protect
from jaxecho.transmission.measures.base import Control, averaged, effects_of, keys_of
from jaxecho.transmission.scenario.fields import prices_of_charges
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.time_course import TimeCourse, spending_by_place, time_course


class _Year(NamedTuple):
    year: float
    """In which it starts."""
    rounds: int
    """Among dogs: the most in any one place."""
    doses: float
    """For dogs."""
    vaccinated: float
    """The animals that begin a course."""
    culled: float
    disposed: float
    removed: float
    cost: float
    discounted_cost: float


class ProgrammeYear(WithExtras, _Year):
    """One year of a programme. The animals are expected numbers."""

    vaccine_doses: float

    _extras = ("vaccine_doses",)


def _has_courses(scenario: Scenario) -> bool:
    effects = effects_of([averaged(measure) for measure in scenario.history + scenario.control])
    return any(isinstance(effect, Protect) and effect.doses > 1 for effect in effects)


def _first_doses(control: Control) -> Control:
    single: dict[str, Any] = {"doses": np.float64(1)}
    return tuple(dataclasses.replace(m, **single) if "doses" in keys_of(m) else m for m in control)


class Accounts:
    """The charges and spending from the present on, by time and place."""

    @in_float64
    def __init__(self, scenario: Scenario, mean_field: TimeCourse) -> None:
        run = scenario.run.in_whole_years()
        self.scenario = dataclasses.replace(scenario, run=run)
        if run != scenario.run:
            mean_field = jax.tree.map(np.asarray, time_course(self.scenario))
        is_ahead = run.times > run.origin + 1e-9
        self.run, self.time = run, run.times[is_ahead]
        self.charges = np.asarray(mean_field._charges)[:, is_ahead]
        self.spent = self.discounted = np.full(self.charges.shape[1:], math.nan)
        if (prices := scenario.prices) is not None:
            self.spent = np.tensordot(np.asarray(prices_of_charges(prices)), self.charges, 1)
            self.discounted = np.asarray(spending_by_place(mean_field, prices)).T[is_ahead]

    def cost_by_place(self, until: float) -> np.ndarray:
        """Discounted, and NaN without prices."""
        return self.discounted[self.time <= until + 1e-9].sum(axis=0)

    def cost_by_run(self, until: float) -> np.ndarray:
        """The discounted cost, in a shape that broadcasts against the runs."""
        return self.cost_by_place(until).sum()

    @functools.cached_property
    def _vaccinated(self) -> Float[np.ndarray, "time place"]:
        """The charges count doses, so animals are what would be charged for first doses alone."""
        scenario = self.scenario
        row = CHARGES.index("vaccinated")
        if not _has_courses(scenario):
            return np.asarray(self.charges[row])
        history, control = _first_doses(scenario.history), _first_doses(scenario.control)
        single = dataclasses.replace(scenario, history=history, control=control)
        if _has_courses(single):
            # A measure from outside the package may not call its key `doses`.
            return np.full(self.charges[row].shape, math.nan)
        return np.asarray(time_course(single)._charges)[row, -self.time.size :]

    def calendar(self, until: float) -> list[ProgrammeYear]:
        """From the present to the last year in which anything is used."""
        within = self.time <= until + 1e-9
        starts = np.arange(0, within.sum(), self.run.outputs_in(1.0))

        def by_year(amounts: np.ndarray) -> np.ndarray:
            return np.add.reduceat(amounts[within], starts)

        charges = dict(zip(CHARGES, map(by_year, self.charges), strict=True))
        vaccine_doses = charges["vaccinated"].sum(axis=1).tolist()
        charges["vaccinated"] = by_year(self._vaccinated)
        totals = *(charges[use] for use in USES), by_year(self.spent), by_year(self.discounted)
        columns = (
            self.run.origin + np.arange(starts.size),
            np.round(charges["rounds"].max(axis=1)).astype(int),
            *(by_place.sum(axis=1) for by_place in totals),
        )
        rows = zip(vaccine_doses, *(column.tolist() for column in columns), strict=True)
        years = [ProgrammeYear(*row, vaccine_doses=doses) for doses, *row in rows]
        is_busy = (charges["years"] + charges["rounds"]).sum(axis=1) > 1e-6
        return years[: len(np.trim_zeros(is_busy, "b"))]


class _MeanAccounts(Accounts):
    """The mean over runs whose measures or prices are drawn."""

    def __init__(
        self, scenario: Scenario, mean_field: TimeCourse, of_runs: Sequence[Scenario]
    ) -> None:
        super().__init__(scenario, mean_field)
        self.of_runs = of_runs
        self.charges = np.zeros(self.charges.shape)
        self.spent, self.discounted = np.zeros(self.spent.shape), np.zeros(self.spent.shape)
        by_time = {}
        for drawn, share, accounts in self._of_draws():
            self.charges += share * accounts.charges
            self.spent += share * accounts.spent
            self.discounted += share * accounts.discounted
            by_time[id(drawn)] = accounts.discounted.sum(axis=1)
        self.by_run = np.array([by_time[id(drawn)] for drawn in of_runs])

    def _of_draws(self) -> Iterator[tuple[Scenario, float, Accounts]]:
        """Each draw, its share of the runs and its accounts: in turn, as they can be large."""
        runs = Counter(map(id, self.of_runs))
        for drawn in {id(drawn): drawn for drawn in self.of_runs}.values():
            mean_field = jax.tree.map(np.asarray, time_course(drawn))
            yield drawn, runs[id(drawn)] / len(self.of_runs), Accounts(drawn, mean_field)

    def cost_by_run(self, until: float) -> np.ndarray:
        return self.by_run[:, self.time <= until + 1e-9].sum(axis=1)

    @functools.cached_property
    def _vaccinated(self) -> Float[np.ndarray, "time place"]:
        if not any(map(_has_courses, self.of_runs)):
            return self.charges[CHARGES.index("vaccinated")]
        return np.asarray(sum(share * drawn._vaccinated for _, share, drawn in self._of_draws()))


def accounts_for(
    scenario: Scenario, mean_field: TimeCourse, drawn: Sequence[Scenario], runs: int
) -> Accounts:
    """Run i has number i of the `drawn` scenarios, if there are any, and they repeat."""
    if not drawn:
        return Accounts(scenario, mean_field)
    return _MeanAccounts(scenario, mean_field, [drawn[n % len(drawn)] for n in range(runs)])
