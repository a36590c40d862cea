"""Find a programme in the mean field, confirm it by simulation, and adjust until they agree."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message, money
from jaxecho.numerics.precision import in_float64
from jaxecho.planning.confirming import Confirmer
from jaxecho.planning.design import can_differ_by_place, cut_short
from jaxecho.planning.problem import COST, REMAINING, Candidate
from jaxecho.planning.result import FrontierPoint, Plan
from jaxecho.planning.search import PlanSearch, allocate, side_by_side
from jaxecho.planning.trial import Trial, measures_of, meets_goal_by
from jaxecho.replicates.progress import progress_bar, say
from jaxecho.replicates.runner import check_request
from jaxecho.replicates.streams import related_seed
from jaxecho.transmission.conditioning.particles import starting_points
from jaxecho.transmission.result import cost_of
from jaxecho.transmission.scenario.fields import place_names_of
from jaxecho.transmission.scenario.goal import Goal
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import plain_tables
from jaxecho.transmission.simulate import require_outputs_fit
from jaxecho.transmission.uncertainty import Draws, Variants

_MOST_TRIALS = 5
_FRONTIER = np.linspace(0.5, 1.5, 7)
_NORMAL_QUANTILE_90 = 1.28


def _frontier_years(scenario: Scenario) -> np.ndarray:
    assert scenario.plan is not None
    present, by = scenario.run.origin, scenario.plan.by
    if scenario.plan.goal == "dalys":
        return np.zeros(0)
    others = present + np.round((by - present) * np.delete(_FRONTIER, 3))
    return np.unique(np.clip([by, *others], present + 1, present + 100))


def _point_of_trial(trial: Trial, year: float) -> FrontierPoint:
    measures = measures_of(trial.simulation.scenario, trial.control)
    control = tuple(cut_short(measure, year) for measure in measures if measure.start < year)
    return FrontierPoint(year, cost_of(trial.simulation, year), plain_tables(control))


def _cheapest_point(
    year: float, forecast: Candidate | None, trials: Sequence[Trial]
) -> FrontierPoint:
    """The cheapest of the forecast's programme and the trials that met the goal by `year`.

    The forecast knows nothing of the draws, and errs low in a small place. So it may find no
    programme for a year by which the runs show that the goal is met.
    """
    points = [_point_of_trial(trial, year) for trial in trials if meets_goal_by(trial, year)]
    if forecast is not None:
        points.append(FrontierPoint(year, forecast.cost, forecast.space.tables(forecast.x)))
    return min(points, key=lambda point: point.cost, default=FrontierPoint(year, math.nan, []))


def search_for(scenario: Scenario) -> PlanSearch:
    years = _frontier_years(scenario)
    last_year = years[-1] if years.size else min(scenario.run.end, scenario.run.origin + 100)
    return PlanSearch(scenario, last_year, max(years.size, 1))


class Planner:
    """Alternates between searching the forecast and confirming a candidate by simulation.

    A `bound` on `remaining` is on the log scale: of the prevalence, incidence or cases, or for
    elimination of Λ, the expected number of surviving lineages, where P(elimination) ≈ exp(−Λ).
    """

    def __init__(
        self, scenario: Scenario, variants: Variants, replicates: int, seed: int, progress: bool
    ) -> None:
        assert scenario.plan is not None
        self.scenario = scenario
        self.goal = scenario.plan
        self.confirmer = Confirmer(scenario, variants, replicates, progress)
        self.replicates = replicates
        self.seed = seed
        self.progress = progress
        self.years = _frontier_years(scenario)
        say(Message("plan.searching"), progress)
        self.search = search_for(scenario)
        # Aiming at the goal itself would fail half of all confirmations.
        chance = self.goal.probability
        margin = _NORMAL_QUANTILE_90 * math.sqrt(chance * (1 - chance) / replicates)
        self.aim = min(chance + margin, 1 - (1 - chance) / 4)
        self.trials: list[Trial] = []

    def first_bound(self) -> float:
        """A first guess at the bound on `remaining` that meets the goal with chance `aim`."""
        if self.goal.below is None:
            return math.log(-math.log(self.aim))
        if self.goal.goal == "incidence":
            return math.log(0.97 * self.goal.below)
        hosts = self.scenario.dogs if self.goal.goal == "dog_prevalence" else self.scenario.sheep
        places = len(place_names_of(self.scenario)) if self.goal.share_of_places else 1
        # Chernoff's bound for the infected hosts: P(X > (1 + δ)μ) ≤ exp(−μδ²/3) = 1 − aim.
        spread = math.sqrt(3 / (self.goal.below * (hosts.count / places)))
        return math.log(self.goal.below / (1 + spread * math.sqrt(-math.log(1 - self.aim))))

    def confirm(self, candidate: Candidate) -> Trial:
        number = len(self.trials) + 1
        measures = candidate.space.in_use(candidate.x)
        seed = related_seed(self.seed, number)
        label = Message("plan.confirming", number=number)
        self.trials.append(self.confirmer.confirm(measures, candidate.remaining, seed, label))
        return self.trials[-1]

    def shortfall(self, trial: Trial) -> float:
        """How far to lower `remaining` to meet `aim`: the gap seen in the runs, plus 30%."""
        trial = trial.worst
        if self.goal.below is None:
            chance = (trial.probability.estimate * self.replicates + 0.5) / (self.replicates + 1)
            gap = math.log(math.log(chance) / math.log(self.aim))
        else:
            level = np.quantile(trial._levels(self.goal.by), self.aim)
            gap = math.log(level / self.goal.below + 0.02)
        return float(np.clip(1.3 * gap, -3, 4))

    def _best(self, constrained: int, bound: float, by_place: bool) -> Candidate | None:
        """Minimise one of `COST` and `REMAINING`, with the other, `constrained`, at most `bound`.

        The forecast's time step is coarse, so any yearly budget is checked at the simulation's.
        """
        by = self.goal.by
        ceiling = self.goal.yearly_budget
        best = functools.partial(allocate, self.search) if by_place else self.search.best
        say(Message("plan.dividing"), self.progress and by_place)
        for _ in range(_MOST_TRIALS):
            candidate = best(by, constrained, bound)
            if candidate is None or ceiling is None:
                return candidate
            dearest = self.confirmer.dearest_year(candidate.space.in_use(candidate.x), by)
            if dearest <= ceiling * (1 + 1e-9):
                return candidate
            self.search.ceiling = 0.9995 * candidate.dearest_year * ceiling / dearest
        return None

    def budget_too_small(self) -> InputError:
        least = self.search.extreme(self.goal.by, 0.0)
        if self.goal.budget is None or least.cost <= 0.998 * self.goal.budget:
            cost = money(least.dearest_year)
            return InputError(Message("plan.low_ceiling", key="plan.yearly_budget", cost=cost))
        return InputError(Message("plan.low_budget", key="plan.budget", cost=money(least.cost)))

    def cheapest(self, bound: float, by_place: bool = False) -> tuple[Trial, float]:
        """The cheapest confirmed plan, and the bound on what remains that its runs suggest."""
        # `remaining` in the latest trials that passed and failed, which bracket the next bound.
        passed, failed = -math.inf, math.inf
        bounds: dict[Trial, float] = {}
        for number in range(1, _MOST_TRIALS + 1):
            is_last_resort = number == _MOST_TRIALS and passed == -math.inf
            feasible = None if is_last_resort else self._best(REMAINING, bound, by_place)
            candidate = feasible or self._best(COST, math.inf, False)  # or else the strongest
            if candidate is None:
                raise self.budget_too_small()
            if any(trial.control == candidate.space.tables(candidate.x) for trial in bounds):
                break
            trial = self.confirm(candidate)
            bounds[trial] = max(bound, candidate.remaining) if trial.reached else bound
            if trial.reached:
                passed = candidate.remaining
                if trial.worst.probability.lower <= self.aim or not trial.control:
                    break
            elif feasible is None:
                break
            else:
                failed = candidate.remaining
            bound = candidate.remaining - self.shortfall(trial)
            if math.isfinite(passed + failed):
                bound = float(np.clip(bound, (3 * passed + failed) / 4, (passed + 3 * failed) / 4))
        reached = [trial for trial in bounds if trial.reached]
        best = min(reached, key=lambda trial: trial.cost) if reached else self.trials[-1]
        if reached or best.worst.probability.upper > self.goal.probability:
            return best, bounds[best]
        return best, min(bounds[best], best.remaining - self.shortfall(best))

    def within(self, budget: float, by_place: bool = False) -> Trial | None:
        allowed = budget * 0.998
        for _ in range(_MOST_TRIALS):
            if (candidate := self._best(COST, allowed, by_place)) is None:
                break
            if (trial := self.confirm(candidate)).cost <= budget:
                return trial
            allowed *= 0.998 * budget / trial.cost
        return None

    def divided(self, uniform: Trial, bound: float) -> Trial:
        """The better of a programme that is the same everywhere, and one that need not be."""
        if self.goal.budget is not None:
            allocated = self.within(self.goal.budget, by_place=True)
            return allocated if allocated and allocated.remaining < uniform.remaining else uniform
        if not (uniform.reached and uniform.control):
            return uniform
        allocated = self.cheapest(bound, by_place=True)[0]
        return allocated if allocated.reached and allocated.cost < uniform.cost else uniform

    def frontier(self, best: Trial, bound: float) -> list[FrontierPoint]:
        def point(year: float) -> FrontierPoint:
            if year == self.goal.by and best.reached and self.goal.budget is None:
                return FrontierPoint(year, best.cost, best.control)
            return _cheapest_point(year, self.search.best(year, REMAINING, bound), self.trials)

        label = Message("plan.frontier")
        points = []
        with progress_bar(label, self.years.size, self.progress) as advance, self.search.placed():
            for cheapest in side_by_side(point, self.years.tolist()):
                points.append(cheapest)
                advance(1)
        return points


def require_plannable(scenario: Scenario, replicates: int, seed: int) -> Goal:
    check_request(replicates, seed)
    require_outputs_fit(scenario, replicates)
    if (goal := scenario.plan) is None:
        raise InputError(Message("plan.no_plan_table"))
    if replicates < (fewest := math.ceil(3 / (1 - goal.probability) - 1e-9)):
        raise InputError(Message("plan.few_replicates", chance=goal.probability, fewest=fewest))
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
        best, bound = planner.cheapest(planner.first_bound())
    elif affordable := planner.within(goal.budget):
        best, bound = affordable, planner.first_bound()
    else:
        raise planner.budget_too_small()
    frontier = planner.frontier(best, bound)
    uniform = None
    if can_differ_by_place(scenario):
        best, uniform = planner.divided(best, bound), best
    confirmer = planner.confirmer
    tests = confirmer.stress_tests(best), confirmer.people(best), confirmer.surveillance(best)
    if goal.goal == "elimination" and goal.share_of_places is None:
        checked = confirmer.with_size_checked(best)
        number = planner.trials.index(best)
        is_uniform = uniform is best
        best = planner.trials[number] = dataclasses.replace(best, simulation=checked)
        uniform = best if is_uniform else uniform
    return Plan(scenario, int(seed), frontier, best, planner.trials, uniform, *tests)
