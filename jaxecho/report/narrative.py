"""What a set of results comes to in plain words: the answer, the caveats and the methods."""

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from jaxecho.calibration.fit import RecordsFit
from jaxecho.extinction.gillespie import ExtinctionTimes
from jaxecho.extinction.law import ExtinctionLaw
from jaxecho.inference.bootstrap import METHODS, Bootstrap
from jaxecho.inference.compare import Comparison
from jaxecho.inference.fit import STATUS_WORDS, Fit, has_maximum
from jaxecho.inference.goodness import GoodnessOfFit
from jaxecho.inference.regression.risk_factors import RiskFactors
from jaxecho.inference.simex import Simex
from jaxecho.notes import MULTIPLES, SYNTHETIC, marked
from jaxecho.planning.result import Plan
from jaxecho.report.words import places, plan, programmes, records, regression, simulation
from jaxecho.summary import Summarised, counted, listed, number, with_interval
from jaxecho.surveys.descriptive import SurveySummary
from jaxecho.surveys.survey import Survey
from jaxecho.transmission.programmes import ProgrammeComparison
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.simulation import Simulation
from jaxecho.transmission.solvers.equilibrium import equilibrium, r0

REFERENCES = {
    "2008": "Heinzmann D, Torgerson PR (2008). Evaluating parasite densities and estimation of "
    "parameters in transmission systems. Parasite 15, 477–483.",
    "2009": "Heinzmann D, Barbour AD, Torgerson PR (2009). Compound processes as models for "
    "clumped parasite data. Mathematical Biosciences 222, 27–35.",
    "2010": "Heinzmann D, Barbour AD, Torgerson PR (2010). Shot noise processes for clumped "
    "parasite infections with time-dependent decay dynamics.",
    "2011": "Heinzmann D, Barbour AD, Torgerson PR (2011). A mechanistic individual-based two-host "
    "interaction model for the transmission of a parasitic disease. International Journal of "
    "Biomathematics 4, 443–460. doi:10.1142/S1793524511001313",
    "thesis": "Heinzmann D. Doctoral thesis, University of Zurich.",
}
_FAMILIES = {
    "compound": "compound processes (Heinzmann and others, 2009)",
    "shot-noise": "shot-noise processes (Heinzmann and others, 2010)",
    "prevalence": "prevalence curves (Heinzmann and Torgerson, 2008)",
    "two-part": "two-part models (Heinzmann and Torgerson, 2008)",
    "descriptive": "negative binomial regressions",
    "cysts": "models of cysts (Heinzmann and others, 2011)",
}
_MEANINGS = {
    "rate": "infections of a host each year",
    "rate_mean": "infections of an average host each year",
    "clump_mean": "parasites in one infection",
    "infection_length": "years that one infection lasts",
    "loss": "losses of infection each year",
    "plateau": "share of old cysts that are fertile",
    "infected_share": "share of hosts infected",
}
_INDEPENDENT = (
    "Animals are taken to be sampled independently. If they come in flocks, the intervals are too "
    "narrow."
)
_LIFE_CYCLE = (
    "The life cycle was simulated in closed, well-mixed populations of constant size (Heinzmann "
    "and others, 2011). Elimination is the moment from which no host holds a parasite."
)


def _distinct(sentences: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, sentences)))


def answer(results: Iterable[Summarised]) -> list[str]:
    return _distinct(sentence for result in results for sentence in _answer(result))


def caveats(results: Iterable[Summarised]) -> list[str]:
    results = list(results)
    sentences = _distinct(sentence for result in results for sentence in _caveats(result))
    has_flocks = any(isinstance(result, RiskFactors) and result.flocks for result in results)
    return [sentence for sentence in sentences if not (has_flocks and sentence == _INDEPENDENT)]


def methods(results: Iterable[Summarised]) -> str:
    sentences = (part for result in results for part in re.split(r"(?<=\.) ", _method(result)))
    return " ".join(_distinct(sentences))


def labels(results: Iterable[Summarised]) -> list[str]:
    """What must be read beside the answer: weak fits, and data that are not real."""
    notes: list[str] = []
    for result in results:
        match result:
            case Survey():
                notes += marked(result._origin.notes, SYNTHETIC) + marked(
                    result._origin.notes, MULTIPLES
                )
            case Simulation() | ProgrammeComparison() | Plan():
                notes += result.scenario.notes
    return _distinct(notes)


def _answer(result: Summarised) -> Iterator[str]:
    match result:
        case Comparison() if len(result) > 1 and has_maximum(result.best):
            close = [f.name for f in result.fits[1:] if 0 <= f.aic - result.best.aic < 2]
            rivals = f" The data hardly tell it from {listed(close)}." if close else ""
            fitted = sum(part.status != "skipped" for part in result)
            best = f"{result.best.name} describes the survey best"
            yield f"Of {counted(fitted, 'model')}, {best}.{rivals}"
        case Fit():
            yield from _estimates(result, result)
        case Bootstrap():
            yield from _estimates(result.fit, result)
        case RiskFactors():
            yield from regression.answer(result)
        case GoodnessOfFit():
            yield f"Goodness of fit of {result.fit.name}: {result._verdict()}"
        case SurveySummary():
            part = result.classes["all"]
            share = with_interval(part.prevalence)
            yield (
                f"{part.infected:,} of {counted(part.hosts, 'host')} are infected, a prevalence "
                f"of {share}."
            )
        case Simulation():
            state = equilibrium(result.scenario)
            yield (
                f"With no control, R₀ is {float(r0(result.scenario)):.2f}, and infection settles "
                f"at {float(state.dog_prevalence):.0%} of dogs and "
                f"{float(state.sheep_prevalence):.0%} of living sheep."
            )
            yield from simulation.elimination(result)
            if result.places:
                yield places.keeping_it_going(result)
        case ProgrammeComparison():
            yield from (programmes.outcome(name, part) for name, part in result.outcomes.items())
        case Plan():
            yield from plan.answer(result)
        case ExtinctionLaw():
            yield result.statement
            if result.regime == "subcritical":
                low, high = map(number, np.asarray(result.quantile(np.array([0.025, 0.975]))))
                yield (
                    f"That takes {number(float(result.mean))} time units on average, and from "
                    f"{low} to {high} in 95% of cases."
                )


def _estimates(fit: Fit, source: Fit | Bootstrap) -> Iterator[str]:
    if fit.status != "converged":
        yield f"The verdict on {fit.name}: {STATUS_WORDS[fit.status]}. {fit.reason} {fit.remedy}"
    known = {
        name: estimate
        for name, estimate in source.estimates.items()
        if name not in fit._verdict.lost
    }
    shown = [
        f"{_MEANINGS[base]}{f' in {group[:-1]}' * bool(group)}, {with_interval(estimate)}"
        for name, estimate in known.items()
        for base, _, group in [name.partition("[")]
        if base in _MEANINGS and not math.isnan(estimate.lower)
    ]
    shown = shown or [
        f"{name}, {with_interval(known[name])}" for name in fit.parameters if name in known
    ]
    if has_maximum(fit) and shown:
        host = " for the reference host" if fit.formulas else ""
        yield f"{fit.name} estimates{host}, with 95% intervals: {'; '.join(shown)}."


def _left_out(scenario: Scenario) -> str:
    parts = {
        "differences between dogs in their access to offal": scenario.dog_groups,
        "livestock other than sheep": scenario.herds,
        "eggs that survive on pasture": scenario.eggs,
        "differences between places": scenario.places,
    }
    missing = [*(words for words, part in parts.items() if not part), "immunity"]
    return (
        f"The model leaves out {listed([*missing, 'any dogs from outside'])}. Outside a stress "
        "test, it takes control to be delivered as planned."
    )


def _caveats(result: Summarised) -> Iterator[str]:
    match result:
        case Survey():
            if result.dropped:
                yield (
                    f"{result._origin.source}: {counted(result.dropped, 'row')} left out for a "
                    "missing value."
                )
            if result.cluster is None:
                yield _INDEPENDENT
        case Fit() | Bootstrap():
            fit = result if isinstance(result, Fit) else result.fit
            yield from (f"{fit.name}: {note}" for note in fit.notes)
            yield "The fits assume that infection pressure was steady over the animals' lives."
        case Simulation():
            yield from (
                _left_out(result.scenario),
                (result.burn_in.reason if not result.burn_in.settled else ""),
            )
            if not result._draws:
                yield "The bands show chance alone. They take every parameter as known."
        case ProgrammeComparison():
            yield from _caveats(result.baseline)
        case Plan():
            yield from _caveats(result.simulation)
            yield (
                "The plan is the best that a local search found among the given levers, at the "
                "given prices."
            )
        case ExtinctionLaw():
            yield from result.population._caveats()
            yield "Individuals are taken to act independently, at constant rates."


def _method(result: Summarised) -> str:
    match result:
        case RecordsFit():
            return f"{records.METHOD} {records.POOLING}" if result.places else records.METHOD
        case Comparison():
            families = (fit._problem.template.traits.family for fit in result)
            kinds = (
                listed(_distinct(_FAMILIES.get(family, "") for family in families)) or "the models"
            )
            how = "posterior mode" if any(fit.priors for fit in result) else "maximum likelihood"
            return f"We fitted {kinds} by {how}{', and ranked them by AIC' * (len(result) > 1)}."
        case Fit() if result._interval_kind == "sandwich":
            return "Intervals come from the sandwich estimate of variance."
        case Fit():
            return "Intervals come from the curvature of the likelihood."
        case RiskFactors():
            return regression.method(result)
        case Bootstrap():
            return (
                f"Intervals are percentiles of {result.replicates:,} bootstrap refits, by "
                f"{METHODS[result.method]}."
            )
        case GoodnessOfFit():
            return (
                f"Fit was tested by χ² within age classes, against {result.replicates:,} simulated "
                "and refitted surveys."
            )
        case Simex():
            return "Errors in age were corrected by simulation and extrapolation (SIMEX)."
        case SurveySummary():
            return (
                "Prevalences have exact binomial intervals, and burdens have bootstrap intervals."
            )
        case Simulation():
            runs = f"There were {counted(result.replicates, 'run')}, with seed {result.seed}."
            if result.places:
                runs = f"Each place is one such population, but for its links. {runs}"
            return f"{_LIFE_CYCLE} {runs} {simulation.DRAWN} {result._uncertainty}".strip()
        case ProgrammeComparison():
            return f"{_method(result.baseline)} All programmes met the same random numbers."
        case Plan():
            return (
                "The plan was found by gradient search in the large-population limit of the life "
                "cycle (Heinzmann and others, 2011), and confirmed by "
                f"{counted(result.simulation.replicates, 'stochastic run')} on a fresh seed. "
                f"{result.simulation._uncertainty}"
            )
        case ExtinctionLaw():
            return (
                "The exact law comes from the branching process's survival equations, solved "
                "numerically. The Gumbel approximation follows Heinzmann's thesis."
            )
        case ExtinctionTimes():
            return (
                f"{counted(result.times.size, 'run')} were simulated exactly, one event at a time."
            )
    return ""


def references(method: str) -> list[str]:
    return [
        text
        for key, text in REFERENCES.items()
        if f" {key}" + (")" if key.isdigit() else "") in method
    ]
