"""The life cycle's limit, its runs, and programmes set side by side."""

from collections.abc import Iterator, Mapping, Sequence

from jaxecho.calibration.fit import RecordsFit
from jaxecho.messages import listed
from jaxecho.planning.result import Plan
from jaxecho.report.figures import Picture, panel, picture_of
from jaxecho.report.presentation import Presentation, Tables, presents, tables
from jaxecho.report.words import conditioning, places, programmes, simulation
from jaxecho.report.words.simulation import label
from jaxecho.storage.decisions import people_totals, people_years
from jaxecho.storage.documents import fields
from jaxecho.storage.places import mean_series, simulated_places
from jaxecho.storage.tables import columns_of, stacked
from jaxecho.summary import counted
from jaxecho.transmission.elasticities import Elasticities
from jaxecho.transmission.people import Benefit
from jaxecho.transmission.programmes import ProgrammeComparison
from jaxecho.transmission.result import Simulation, uncertainty_note
from jaxecho.transmission.scenario.parts import BASELINE
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.equilibrium import equilibrium, r0

_LIFE_CYCLE = (
    "The life cycle was simulated in closed, well-mixed populations of constant size (Heinzmann "
    "and others, 2011). Elimination is the moment from which no host holds a parasite."
)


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


def _of_places(runs: Simulation) -> Tables:
    if not runs.places:
        return {}
    courses = {k: {"time": runs.time} | own for k, own in mean_series(runs).items()}
    return {
        "places": columns_of(simulated_places(runs)),
        "place_courses": stacked("place", courses),
    }


def people_tables(prefix: str, benefits: Mapping[str, Benefit]) -> Tables:
    if not benefits:
        return {}
    totals = ({"programme": name} | people_totals(own) for name, own in benefits.items())
    years = {name: columns_of(people_years(own)) for name, own in benefits.items()}
    return {f"{prefix}people": columns_of(totals), f"{prefix}cases": stacked("programme", years)}


def places_picture(
    result: Simulation | ProgrammeComparison | Plan | RecordsFit,
) -> Iterator[Picture]:
    if (own := result.scenario.places) is not None:
        caption = "Dogs infected in each place, with the worst at the top."
        yield Picture(
            "places", caption, [panel("places", result)], 4.8 if len(own.names) > 8 else 3.7
        )


def _courses(result: Simulation | ProgrammeComparison, runs: Simulation) -> Iterator[Picture]:
    yield from places_picture(result)
    by_host = [n for n in runs.series if n.startswith(("dog_prevalence[", "prevalence["))]
    for series in ("dog_prevalence", "sheep_prevalence", *by_host):
        host = label(series).removesuffix(" infected")
        caption = (
            f"Prevalence in {host}: the mean, and 95% of runs. Programmes start from year "
            f"{result.scenario.run.origin:g}."
        )
        yield picture_of(result, "time_course", caption, series, name=series)
    if result is not runs or runs.elimination.eliminated:
        yield picture_of(result, "elimination", "The chance that the parasite has gone, by year.")


@presents(Elasticities)
class _Elasticities(Presentation):
    def tables(self, result: Elasticities) -> Tables:
        return {"elasticities": columns_of({"parameter": k, **v} for k, v in result.values.items())}


@presents(Simulation)
class _Simulation(Presentation):
    def labels(self, result: Simulation) -> Sequence[str]:
        return result.scenario.notes

    def answer(self, result: Simulation) -> Iterator[str]:
        state = equilibrium(result.scenario)
        yield (
            f"With no control, R₀ is {float(r0(result.scenario)):.2f}, and infection settles "
            f"at {float(state.dog_prevalence):.0%} of dogs and "
            f"{float(state.sheep_prevalence):.0%} of living sheep."
        )
        yield from simulation.elimination(result)
        if result.places:
            yield places.keeping_it_going(result)

    def caveats(self, result: Simulation) -> Iterator[str]:
        yield from (
            _left_out(result.scenario),
            (result.burn_in.reason if not result.burn_in.settled else ""),
        )
        if not uncertainty_note(result):
            yield "The bands show chance alone. They take every parameter as known."

    def method(self, result: Simulation) -> str:
        runs = f"There were {counted(result.replicates, 'run')}, with seed {result.seed}."
        if result.places:
            runs = f"Each place is one such population, but for its links. {runs}"
        parts = _LIFE_CYCLE, runs, simulation.DRAWN, uncertainty_note(result)
        return " ".join(filter(None, (*parts, conditioning.method(result))))

    def cites(self, result: Simulation) -> Sequence[str]:
        return ["2011"]

    def tables(self, result: Simulation) -> Tables:
        course = {"time": result.time}
        for name in result.series:
            course |= zip((name, f"{name}_lower", f"{name}_upper"), result.band(name), strict=True)
        own = {"time_course": course, "elimination": {"years": result.elimination.times}}
        return own | _of_places(result)

    def pictures(self, result: Simulation, beside: Sequence[object]) -> Iterator[Picture]:
        return _courses(result, result)


@presents(ProgrammeComparison)
class _ProgrammeComparison(Presentation):
    def labels(self, result: ProgrammeComparison) -> Sequence[str]:
        return result.scenario.notes

    def answer(self, result: ProgrammeComparison) -> Iterator[str]:
        yield from (programmes.outcome(name, own) for name, own in result.outcomes.items())

    def caveats(self, result: ProgrammeComparison) -> Iterator[str]:
        return _Simulation().caveats(result.baseline)

    def method(self, result: ProgrammeComparison) -> str:
        return (
            f"{_Simulation().method(result.baseline)} All programmes met the same random numbers."
        )

    def cites(self, result: ProgrammeComparison) -> Sequence[str]:
        return ["2011"]

    def tables(self, result: ProgrammeComparison) -> Tables:
        each = {name: tables(outcome.simulation) for name, outcome in result.outcomes.items()}
        rows = (
            {
                "programme": name,
                "reproduction_number": min(outcome.reproduction_numbers.values()),
                **{
                    f"elimination_{k}": v
                    for k, v in fields(
                        outcome.simulation.elimination, "probability mean lower upper"
                    ).items()
                },
                **fields(outcome, "rebound final_dog_prevalence cost"),
                **outcome.used,
            }
            for name, outcome in result.outcomes.items()
        )
        by_programme = {
            key: stacked("programme", {n: own[key] for n, own in each.items()})
            for key in each[BASELINE]
        }
        benefits = {name: own.people for name, own in result.outcomes.items() if own.people}
        return {"programmes": columns_of(rows)} | by_programme | people_tables("", benefits)

    def pictures(self, result: ProgrammeComparison, beside: Sequence[object]) -> Iterator[Picture]:
        yield from _courses(result, result.baseline)
        if result.scenario.people is not None:
            yield picture_of(
                result, "people", "Cases diagnosed in people: the mean, and 95% of runs."
            )
