"""A plan, and a whole study."""

from collections.abc import Iterator, Sequence

from jaxecho.planning.result import Plan, control_in_words
from jaxecho.report.figures import Picture, picture_of
from jaxecho.report.presentation import Presentation, Tables, presentation, presents, tables
from jaxecho.report.results.simulations import people_tables, places_picture
from jaxecho.report.words import plan
from jaxecho.storage.decisions import plan_rows
from jaxecho.storage.places import planned_places
from jaxecho.storage.tables import columns_of
from jaxecho.study.pipeline import Study
from jaxecho.summary import counted
from jaxecho.transmission.result import uncertainty_note


@presents(Plan)
class _Plan(Presentation):
    def labels(self, result: Plan) -> Sequence[str]:
        return result.scenario.notes

    def answer(self, result: Plan) -> Iterator[str]:
        yield from plan.answer(result)

    def caveats(self, result: Plan) -> Iterator[str]:
        yield from presentation(result.simulation).caveats(result.simulation)
        yield (
            "The plan is the best that a local search found among the given levers, at the "
            "given prices."
        )

    def method(self, result: Plan) -> str:
        return (
            "The plan was found by gradient search in the large-population limit of the life "
            "cycle (Heinzmann and others, 2011), and confirmed by "
            f"{counted(result.simulation.replicates, 'stochastic run')} on a fresh seed. "
            f"{uncertainty_note(result.simulation)}"
        )

    def cites(self, result: Plan) -> Sequence[str]:
        return ["2011"]

    def tables(self, result: Plan) -> Tables:
        rows = (
            {"year": year, "cost": cost, "programme": "; ".join(control_in_words(result, control))}
            for year, cost, control in result.frontier
        )
        runs = {f"plan_{k}": v for k, v in tables(result.simulation).items()}
        places = columns_of(
            row | {"control": "; ".join(control_in_words(result, row["control"]))}
            for row in planned_places(result)
        )
        own = {name: columns_of(each) for name, each in plan_rows(result).items()}
        own |= people_tables("plan_", {"the plan": result.people} if result.people else {})
        own = {"frontier": columns_of(rows), **own, **runs, "allocation": places}
        return {name: columns for name, columns in own.items() if columns}

    def pictures(self, result: Plan, beside: Sequence[object]) -> Iterator[Picture]:
        yield from places_picture(result)
        if result.frontier:
            yield picture_of(result, "frontier", "The least cost of meeting the goal by each year.")
        caption = "The chance of elimination under the plan."
        yield picture_of(result, "elimination", caption, name="plan_elimination")


@presents(Study)
class _Study(Presentation):
    def tables(self, result: Study) -> Tables:
        return (
            tables(result.programmes)
            | tables(result.plan)
            | {"draws": result.draws}
            | tables(result.calibration)
        )
