"""Whether a search found something that can be reported, and what to do if it did not."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from jaxecho.inference.intervals import domains
from jaxecho.inference.search.maximum import Maximum
from jaxecho.inference.search.problem import Problem
from jaxecho.messages import Message, capitalised, listed, sentences
from jaxecho.models.base import Model
from jaxecho.models.parameters import NEAR_ZERO, Degeneracy, Domain

_FEW_INFECTED = 10


@dataclasses.dataclass(frozen=True)
class FitVerdict:
    status: str
    reason: str
    remedy: str = ""
    lost: Mapping[str, float] = dataclasses.field(default_factory=dict)
    """The quantities that have no standard error, each with its limiting value or NaN."""
    notes: tuple[str, ...] = ()


def open_degeneracies(problem: Problem, model: Model) -> list[Degeneracy]:
    """The model's degeneracies that no fixed parameter or prior rules out."""
    informed = {"boundary": {*problem.fixed}, "unidentified": {*problem.fixed, *problem.priors}}
    declared = problem.degeneracies(model)
    return [case for case in declared if informed[case.status].isdisjoint(case.unless_fixed)]


def without_infection(template: Model) -> FitVerdict:
    zero = template.traits.zero_without_infection or ()
    names = template.quantity_names
    lost = {name: 0.0 if name.partition("[")[0] in zero else np.nan for name in names}
    reason = Message("verdict.no_infection")
    return FitVerdict("boundary", reason, Message("verdict.check_column"), lost)


def judge(problem: Problem, maximum: Maximum) -> FitVerdict:
    if failure := _failure(maximum):
        remedy = Message("verdict.change_optimiser" if problem.optimiser else "verdict.try_simpler")
        unknown = dict.fromkeys(problem.template.quantity_names, np.nan)
        return FitVerdict("failed", failure, remedy, unknown)

    model = problem.model(maximum.solution.quantities)
    reached = [case for case in open_degeneracies(problem, model) if case.reached]
    explained = {name for case in reached for name in (*case.values, *case.tied)}
    reached += _at_bounds(problem, maximum, explained)
    is_unidentified = any(case.status == "unidentified" for case in reached)
    if ridge := _ridge(problem, maximum):
        if is_unidentified:  # the model has explained it already
            ridge = dataclasses.replace(ridge, reason="", remedy="")
        reached.insert(0, ridge)
    lost = {name: value for case in reached for name, value in case.values.items()}
    notes = tuple(_notes(problem, maximum, lost))
    if not reached:
        return FitVerdict("converged", Message("verdict.converged"), "", lost, notes)

    reasons = [case.reason for case in reached if case.reason]
    remedies = [case.remedy for case in reached if case.remedy]
    reason: str = Message("verdict.reasons", reasons=reasons)
    if (simpler := model.simplest_name()) != model.name:
        reason = Message("verdict.has_become", model=simpler, reason=reason)
        remedies.insert(0, Message("verdict.use_simpler", model=simpler))
    elif not _begins_with_a_name(reasons[0], model):
        reason = capitalised(reason)
    status = "unidentified" if is_unidentified or ridge else "boundary"
    return FitVerdict(status, reason, sentences(*dict.fromkeys(remedies)), lost, notes)


def _begins_with_a_name(reason: str, model: Model) -> bool:
    """Whether it begins with a parameter or a test. A user's model may give plain text."""
    if isinstance(reason, Message):
        return "parameter" in reason.values
    return reason.split()[0] in (*model.parameters, *getattr(model, "tests", ()))


def _failure(maximum: Maximum) -> str:
    if not np.isfinite(maximum.solution.cost) or not np.isfinite(maximum.information).all():
        return Message("verdict.not_computed")
    if not maximum.is_reached:
        return Message("verdict.large_gradient")
    curvatures, _, flat = maximum.spectrum()
    if curvatures.min(initial=0.0) < -10 * flat:
        return Message("verdict.saddle_point")
    return ""


def at_edge(problem: Problem, position: np.ndarray) -> np.ndarray:
    """Which free coordinates are at an end of their whole range."""
    space = problem.space
    return problem.free & ((position <= space.lower + 2e-10) | (position >= space.upper - 2e-10))


def _at_bounds(problem: Problem, maximum: Maximum, explained: set[str]) -> Iterator[Degeneracy]:
    solution = maximum.solution
    for i in np.flatnonzero(maximum.held & at_edge(problem, solution.position)):
        name, value = problem.template.quantity_names[i], solution.quantities[i]
        if name in explained:
            continue
        if solution.position[i] == NEAR_ZERO and value < NEAR_ZERO:
            reason = Message("verdict.gone_to_zero", parameter=name)
            remedy = Message("verdict.use_without", parameter=name)
            value = 0.0
        else:
            reason = Message("verdict.end_of_range", parameter=name, value=value)
            remedy = Message("verdict.outside_model")
        yield Degeneracy(True, "boundary", reason, remedy, {name: value})


def _ridge(problem: Problem, maximum: Maximum) -> Degeneracy | None:
    """A degeneracy if the likelihood has flat directions, or the data are too few for the model."""
    curvatures, directions, flat_threshold = maximum.spectrum()
    names, size = problem.template.quantity_names, problem.free.size
    if problem.cells.hosts.sum() < problem.free.sum():
        return _unidentified(Message("verdict.few_hosts"), Message("verdict.sample_more"), names)
    ridges = directions[:, curvatures < flat_threshold]
    # A ridge may end on a bound, where curvature cannot show it, so count degrees of freedom too.
    data_dof = problem.independent_shares
    if (unknowns := problem.free.sum() - len(problem.priors)) > data_dof + ridges.shape[1]:
        reason = Message("verdict.few_shares", shares=data_dof, parameters=unknowns)
        free = [name for name in names if name not in problem.fixed]
        return _unidentified(reason, Message("verdict.fix_some"), free)
    if not ridges.size:
        return None
    # Quantities are the `size` parameters, then derived ones. `drift` is how each changes along
    # each ridge: relative to its value, unless it can be negative.
    signed = [domain is Domain.REAL for domain in domains(problem.template).values()]
    scale = np.where(signed, 1.0, np.abs(maximum.solution.quantities))
    with np.errstate(invalid="ignore", divide="ignore"):
        drift = np.nan_to_num(maximum.jacobian @ ridges / scale[:, None])
    moves = np.abs(drift).max(axis=1) > 0.05 * min(np.abs(drift[:size]).max(), 1.0)
    flat_names = [names[i] for i in np.flatnonzero(moves[:size])]
    identified = [names[i] for i in np.flatnonzero(~moves[:size] & problem.free & ~maximum.held)]
    if len(flat_names) == 2 and ridges.shape[1] == 1:
        first, second = drift[:size][moves[:size], 0]
        if abs(abs(first / second) - 1) < 0.1:  # their ratio or product is constant
            identified.insert(0, f" {'/' if first * second > 0 else '×'} ".join(flat_names))
    identified += [names[size + i] for i in np.flatnonzero(~moves[size:])]
    code = "verdict.flat" if identified else "verdict.flat_in_all"
    reason = Message(code, flat=listed(flat_names), identified=listed(identified))
    remedy = Message("verdict.fix_one_of_them" if len(flat_names) > 1 else "verdict.fix_it")
    return _unidentified(reason, remedy, [names[i] for i in np.flatnonzero(moves)])


def _unidentified(reason: str, remedy: str, lost: Iterable[str]) -> Degeneracy:
    return Degeneracy(True, "unidentified", reason, remedy, dict.fromkeys(lost, np.nan))


def _notes(problem: Problem, maximum: Maximum, lost: dict[str, float]) -> Iterator[str]:
    for axis in problem.edges:
        if maximum.held[axis] and (name := problem.template.quantity_names[axis]) not in lost:
            yield Message("verdict.at_kink", parameter=name)
    if not maximum.solution.exact:
        yield Message("verdict.approximate")
    if maximum.quadrature_error > 0.01:
        yield Message("verdict.quadrature_error", error=maximum.quadrature_error)
    if problem.cells.infected < _FEW_INFECTED:
        yield Message("verdict.few_infected")
    yield from problem.warnings(maximum)
