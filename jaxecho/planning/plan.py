"""Find a programme through the limit, confirm it with the engine, and adjust until they agree."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import money
from jaxecho.numerics.precision import in_float64
from jaxecho.planning.allocation import allocate
from jaxecho.planning.confirming import Trials
from jaxecho.planning.design import can_differ_by_place
from jaxecho.planning.frontier import cheapest_point
from jaxecho.planning.problem import COST, REMAINING, Candidate
from jaxecho.planning.result import FrontierPoint, Plan
from jaxecho.planning.search import Search
from jaxecho.planning.trial import Trial
from jaxecho.replicates.progress import progress_bar, say
from jaxecho.replicates.runner import check_request
from jaxecho.replicates.streams import related_seed
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.conditioning.particles import starting_points
from jaxecho.transmission.scenario.goal import Goal
from jaxecho.transmission.scenario.parts import place_names_of
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.simulate import require_room
from jaxecho.transmission.uncertainty import Draws, Variants

_MOST_TRIALS = 5
_FRONTIER = np.linspace(0.5, 1.5, 7)
_NINE_TIMES_IN_TEN = 1.28


def _frontier_years(scenario: Scenario) -> np.ndarray:
    assert scenario.plan is not None
    present, by = scenario.run.origin, scenario.plan.by
    if scenario.plan.goal == "dalys":
        return np.zeros(0)
    others = present + np.round((by - present) * np.delete(_FRONTIER, 3))
    return np.unique(np.clip([by, *others], present + 1, present + 100))


def search_for(scenario: Scenario) -> Search:
    years = _frontier_years(scenario)
    return Search(
        scenario, years[-1] if years.size else min(scenario.run.end, scenario.run.origin + 100)
    )


class Planner:
    def __init__(
        self, scenario: Scenario, variants: Variants, replicates: int, seed: int, progress: bool
    ) -> None:
        assert scenario.plan is not None
        self.scenario, self.goal = scenario, scenario.plan
        self.engine = Trials(scenario, variants, replicates, progress)
        self.replicates, self.seed, self.progress = replicates, seed, progress
        self.years, chance = _frontier_years(scenario), self.goal.probability
        say("searching for a plan", progress)
        self.search = search_for(scenario)
        # Aiming at the goal itself would fail half of all confirmations.
        margin = _NINE_TIMES_IN_TEN * math.sqrt(chance * (1 - chance) / replicates)
        self.aim = min(chance + margin, 1 - (1 - chance) / 4)
        self.trials: list[Trial] = []

    def first_limit(self) -> float:
        """What may remain, to give the aim."""
        if self.goal.below is None:
            return math.log(-math.log(self.aim))
        if self.goal.goal == "incidence":
            return math.log(0.97 * self.goal.below)
        hosts = self.scenario.dogs if self.goal.goal == "dog_prevalence" else self.scenario.sheep
        each = hosts.count / (
            len(place_names_of(self.scenario)) if self.goal.share_of_places else 1
        )
        spread = math.sqrt(3 / (self.goal.below * each))
        return math.log(self.goal.below / (1 + spread * math.sqrt(-math.log(1 - self.aim))))

    def confirm(self, candidate: Candidate) -> Trial:
        number, measures = len(self.trials) + 1, candidate.design.in_use(candidate.x)
        seed, label = related_seed(self.seed, number), f"confirming plan {number}"
        self.trials.append(self.engine.confirm(measures, candidate.remaining, seed, label))
        return self.trials[-1]

    def shortfall(self, trial: Trial) -> float:
        """How much less should have remained, to meet the aim."""
        trial = trial.worst
        if self.goal.below is None:
            chance = (trial.probability.estimate * self.replicates + 0.5) / (self.replicates + 1)
            gap = math.log(math.log(chance) / math.log(self.aim))
        else:
            gap = math.log(np.quantile(trial.final_levels, self.aim) / self.goal.below + 0.02)
        return float(np.clip(1.3 * gap, -3, 4))

    def _best(self, limited: int, limit: float, by_place: bool) -> Candidate | None:
        """The forecast's step is coarse, so any yearly ceiling is checked at the run's own."""
        search, by, ceiling = self.search, self.goal.by, self.goal.yearly_budget
        say("dividing the effort between places", self.progress and by_place)
        for _ in range(_MOST_TRIALS):
            candidate = (
                allocate(search, by, limited, limit)
                if by_place
                else search.best(by, limited, limit)
            )
            if candidate is None or ceiling is None:
                return candidate
            dearest = self.engine.dearest_year(candidate.design.in_use(candidate.x), by)
            if dearest <= ceiling * (1 + 1e-9):
                return candidate
            search.ceiling = 0.9995 * candidate.dearest_year * ceiling / dearest
        return None

    def _strongest(self) -> Candidate:
        if (candidate := self._best(COST, math.inf, False)) is None:
            raise self.budget_too_small()
        return candidate

    def budget_too_small(self) -> InputError:
        least, key = self.search.extreme(self.goal.by, 0.0), "budget"
        cost = money(least.cost)
        if self.goal.budget is None or least.cost <= 0.998 * self.goal.budget:
            key, cost = "yearly_budget", f"{money(least.dearest_year)} in its dearest year"
        return InputError(f"plan.{key} is too small: the least that can be done costs {cost}.")

    def cheapest(self, limit: float, by_place: bool = False) -> tuple[Trial, float]:
        safe, unsafe = -math.inf, math.inf
        limits: dict[Trial, float] = {}
        for number in range(1, _MOST_TRIALS + 1):
            is_last_resort = number == _MOST_TRIALS and safe == -math.inf
            within = None if is_last_resort else self._best(REMAINING, limit, by_place)
            candidate = within or self._strongest()
            if any(trial.control == candidate.design.tables(candidate.x) for trial in limits):
                break
            trial = self.confirm(candidate)
            limits[trial] = max(limit, candidate.remaining) if trial.reached else limit
            if trial.reached:
                safe = candidate.remaining
                if trial.worst.probability.lower <= self.aim or not trial.control:
                    break
            elif within is None:
                break
            else:
                unsafe = candidate.remaining
            limit = candidate.remaining - self.shortfall(trial)
            if math.isfinite(safe + unsafe):
                limit = float(np.clip(limit, (3 * safe + unsafe) / 4, (safe + 3 * unsafe) / 4))
        reached = [trial for trial in limits if trial.reached]
        best = min(reached, key=lambda trial: trial.cost) if reached else self.trials[-1]
        if reached or best.worst.probability.upper > self.goal.probability:
            return best, limits[best]
        return best, min(limits[best], best.remaining - self.shortfall(best))

    def within(self, budget: float, by_place: bool = False) -> Trial | None:
        allowed = budget * 0.998
        for _ in range(_MOST_TRIALS):
            if (candidate := self._best(COST, allowed, by_place)) is None:
                break
            if (trial := self.confirm(candidate)).cost <= budget:
                return trial
            allowed *= 0.998 * budget / trial.cost
        return None

    def divided(self, same: Trial, limit: float) -> Trial:
        """The better of a programme that is the same everywhere, and one that need not be."""
        if self.goal.budget is not None:
            own = self.within(self.goal.budget, by_place=True)
            return own if own and own.remaining < same.remaining else same
        if not (same.reached and same.control):
            return same
        own = self.cheapest(limit, by_place=True)[0]
        return own if own.reached and own.cost < same.cost else same

    def frontier(self, best: Trial, limit: float) -> Iterator[FrontierPoint]:
        def point(year: float) -> FrontierPoint:
            if year == self.goal.by and best.reached and self.goal.budget is None:
                return FrontierPoint(year, best.cost, best.control)
            return cheapest_point(year, self.search.best(year, REMAINING, limit), self.trials)

        with progress_bar("cost against time", self.years.size, self.progress) as advance:
            for own in in_threads(point, self.years.tolist()):
                yield own
                advance(1)


def require_plannable(scenario: Scenario, replicates: int, seed: int) -> Goal:
    check_request(replicates, seed)
    require_room(scenario, replicates)
    if (goal := scenario.plan) is None:
        raise InputError(
            "The scenario has no [plan] table. Give it a goal, levers and [prices], as in "
            "example:kazakhstan_control."
        )
    if replicates < (fewest := math.ceil(3 / (1 - goal.probability) - 1e-9)):
        raise InputError(
            f"A probability of {goal.probability:g} needs at least {fewest} replicates to confirm."
        )
    return goal


@in_float64
def plan(
    scenario: Scenario,
    *,
    replicates: int = 400,
    seed: int = 0,
    draws: Draws | None = None,
    progress: bool = False,
) -> Plan:
    """The cheapest programme that meets the scenario's `[plan]`, or the best within its budget.

    Args:
        scenario: With `[plan]` and `[prices]`, and with `[people]` for cases and DALYs.
        replicates: The runs that confirm each candidate, and that try the plan under each stress.
        seed: From which each candidate gets a fresh one.
        draws: As in `simulate`.
        progress: Whether to show it on standard error.

    Returns:
        The plan in round numbers, with its cost, chance, calendar, stress tests and surveillance.

    Raises:
        InputError: If there is no `[plan]`, too few replicates, or too small a budget.
    """
    goal = require_plannable(scenario, replicates, seed)
    variants = starting_points(scenario, draws, replicates, seed, progress)
    planner = Planner(scenario, variants, replicates, seed, progress)
    if goal.budget is None:
        best, limit = planner.cheapest(planner.first_limit())
    elif within := planner.within(goal.budget):
        best, limit = within, planner.first_limit()
    else:
        raise planner.budget_too_small()
    frontier, same = list(planner.frontier(best, limit)), None
    if can_differ_by_place(scenario):
        best, same = planner.divided(best, limit), best
    engine = planner.engine
    tests = engine.stress_tests(best), engine.people(best), engine.surveillance(best)
    if goal.goal == "elimination" and goal.share_of_places is None:
        checked = engine.with_size_checked(best)
        number, is_same = planner.trials.index(best), same is best
        best = planner.trials[number] = dataclasses.replace(best, simulation=checked)
        same = best if is_same else same
    return Plan(scenario, int(seed), frontier, best, planner.trials, same, *tests)
