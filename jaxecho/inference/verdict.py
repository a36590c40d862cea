"""Whether a search found something that can be reported, and what to do if it did not."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxecho.inference.intervals import domains
from jaxecho.inference.search.maximum import Maximum
from jaxecho.inference.search.problem import Problem
from jaxecho.messages import listed
from jaxecho.models.base import Model
from jaxecho.models.parameters import NEAR_ZERO, Degeneracy, Domain
from jaxecho.summary import counted

_FEW_INFECTED = 10


@dataclasses.dataclass(frozen=True)
class Verdict:
    status: str
    reason: str
    remedy: str = ""
    lost: Mapping[str, float] = dataclasses.field(default_factory=dict)
    """The quantities that have no standard error, each with its limiting value or NaN."""
    notes: tuple[str, ...] = ()


def limits(problem: Problem, model: Model) -> list[Degeneracy]:
    """The model's limits that the fixed parameters leave open."""
    declared = problem.degeneracies(model)
    informed = {"boundary": {*problem.fixed}, "unidentified": {*problem.fixed, *problem.priors}}
    return [limit for limit in declared if informed[limit.status].isdisjoint(limit.unless_fixed)]


def without_infection(template: Model) -> Verdict:
    zero = template.traits.zero_without_infection or ()
    return Verdict(
        "boundary",
        "No host is infected, so the rate of infection is estimated as 0, and the survey says "
        "nothing about the other parameters.",
        "Check that the right column was read, or sample more hosts, and older ones.",
        {
            name: 0.0 if name.partition("[")[0] in zero else np.nan
            for name in template.quantity_names
        },
    )


def judge(problem: Problem, maximum: Maximum) -> Verdict:
    if failure := _failure(maximum):
        remedy = "Try a simpler model, fix a parameter, or give other starting values."
        if problem.optimiser is not None:
            remedy = "Change the optimiser or its learning rate, or leave it out to use our own."
        unknown = dict.fromkeys(problem.template.quantity_names, np.nan)
        return Verdict("failed", failure, remedy, unknown)

    model = problem.model(maximum.solution.quantities)
    reached = [limit for limit in limits(problem, model) if limit.reached]
    reached += _edges(problem, maximum, {name for limit in reached for name in limit.values})
    if ridge := _ridge(problem, maximum):
        if any(limit.status == "unidentified" for limit in reached):
            ridge = dataclasses.replace(ridge, reason="", remedy="")
        reached.insert(0, ridge)
    lost = {name: value for limit in reached for name, value in limit.values.items()}
    notes = _notes(problem, maximum, lost)
    if not reached:
        reason = "The gradient is negligible and the likelihood falls in every direction."
        return Verdict("converged", reason, "", lost, notes)

    status = (
        "unidentified" if any(limit.status == "unidentified" for limit in reached) else "boundary"
    )
    reason = "; and ".join(limit.reason for limit in reached if limit.reason)
    remedies = [limit.remedy for limit in reached if limit.remedy]
    if (simpler := model.simplest_name()) != model.name:
        reason = f"it has become {simpler}: {reason}"
        remedies.insert(0, f"Use {simpler}, which fits as well with fewer parameters.")
    if reason.split()[0] not in (*model.parameters, *getattr(model, "tests", ())):
        reason = reason[0].upper() + reason[1:]
    return Verdict(status, reason + ".", " ".join(dict.fromkeys(remedies)), lost, notes)


def _failure(maximum: Maximum) -> str:
    if not np.isfinite(maximum.solution.cost) or not np.isfinite(maximum.information).all():
        return "The likelihood could not be computed where the search ended."
    if not maximum.is_reached:
        return "The search stopped while the gradient was still large."
    curvatures, _, flat = maximum.spectrum()
    if curvatures.min(initial=0.0) < -10 * flat:
        return "The search stopped at a saddle point, not a maximum."
    return ""


def at_edge(problem: Problem, position: np.ndarray) -> np.ndarray:
    """Which free coordinates are at an end of their whole range."""
    space = problem.space
    return problem.free & ((position <= space.lower + 2e-10) | (position >= space.upper - 2e-10))


def _edges(problem: Problem, maximum: Maximum, explained: set[str]) -> list[Degeneracy]:
    solution, edges = maximum.solution, []
    for i in np.flatnonzero(maximum.held & at_edge(problem, solution.position)):
        name, value = problem.template.quantity_names[i], solution.quantities[i]
        if name in explained:
            continue
        if solution.position[i] == NEAR_ZERO and value < NEAR_ZERO:
            reason, remedy, value = f"{name} has gone to 0", f"Use a model without {name}.", 0.0
        else:
            reason = f"{name} has reached {value:.4g}, the end of the range that is searched"
            remedy = "The data ask for something outside this model; prefer one that converges."
        edges.append(Degeneracy(True, "boundary", reason, remedy, {name: value}))
    return edges


def _ridge(problem: Problem, maximum: Maximum) -> Degeneracy | None:
    """A limit that describes the directions in which the likelihood is flat, if there are any."""
    curvatures, directions, flat = maximum.spectrum()
    names, size = problem.template.quantity_names, problem.free.size
    if problem.cells.hosts.sum() < problem.free.sum():
        reason = "there are fewer hosts than parameters, so none is identified"
        return Degeneracy(
            True, "unidentified", reason, "Sample more hosts.", dict.fromkeys(names, np.nan)
        )
    ridges = directions[:, curvatures < flat]
    # A ridge may end on a bound, where curvature cannot show it, so count degrees of freedom too.
    shares = len(problem.cells.by_age()[0]) * (problem.template.traits.possible_results - 1)
    if (unknown := problem.free.sum() - len(problem.priors)) > shares + ridges.shape[1]:
        return Degeneracy(
            True,
            "unidentified",
            f"the survey gives only {counted(shares, 'independent share')} for {unknown} "
            "parameters",
            "Fix some of them, give priors, or add groups or ages that differ in prevalence.",
            {name: np.nan for name in names if name not in problem.fixed},
        )
    if not ridges.size:
        return None
    signed = [domain is Domain.REAL for domain in domains(problem.template).values()]
    scale = np.where(signed, 1.0, np.abs(maximum.solution.quantities))
    with np.errstate(invalid="ignore", divide="ignore"):
        drift = np.nan_to_num(maximum.jacobian @ ridges / scale[:, None])
    moves = np.abs(drift).max(axis=1) > 0.05 * min(np.abs(drift[:size]).max(), 1.0)
    loose = [names[i] for i in np.flatnonzero(moves[:size])]
    known = [names[i] for i in np.flatnonzero(~moves[:size] & problem.free & ~maximum.held)]
    if len(loose) == 2 and ridges.shape[1] == 1:
        first, second = drift[:size][moves[:size], 0]
        if abs(abs(first / second) - 1) < 0.1:
            known.insert(0, f" {'/' if first * second > 0 else '×'} ".join(loose))
    known += [name for name, moved in zip(names[size:], moves[size:], strict=True) if not moved]
    identified = f"identified: {listed(known)}" if known else "nothing else is identified either"
    return Degeneracy(
        True,
        "unidentified",
        f"the likelihood is flat in {listed(loose)} ({identified})",
        f"Fix {'one of them' if len(loose) > 1 else 'it'} from other evidence, give a prior, use "
        "a simpler model, or sample more hosts over a wider range of ages.",
        {name: np.nan for name, moved in zip(names, moves, strict=True) if moved},
    )


def _notes(problem: Problem, maximum: Maximum, lost: dict[str, float]) -> tuple[str, ...]:
    at_kinks = (
        problem.template.quantity_names[axis] for axis in problem.edges if maximum.held[axis]
    )
    notes = [
        f"{name} sits at an observed age, where the likelihood has a kink. It has no standard "
        "error, and the others treat it as known; prefer the bootstrap."
        for name in at_kinks
        if name not in lost
    ]
    if not maximum.solution.exact:
        notes.append(
            "Some hosts are so unlikely under this model that their probabilities, and so the "
            "log-likelihood, are approximate. Check them for errors."
        )
    if maximum.quadrature_error > 0.01:
        notes.append(
            "The flocks differ so much that the integral over them, and so the log-likelihood, may "
            f"be out by {maximum.quadrature_error:.2g}."
        )
    if problem.cells.infected < _FEW_INFECTED:
        notes.append("With so few infected hosts, every interval is only a rough guide.")
    return (*notes, *problem.warnings(maximum))
