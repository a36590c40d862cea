"""The time to extinction: its law, and simulated runs."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxecho.extinction.gillespie import ExtinctionTimes
from jaxecho.extinction.law import ExtinctionLaw
from jaxecho.extinction.process import Population, caveats_of
from jaxecho.messages import number
from jaxecho.report.figures import Picture, picture_of
from jaxecho.report.presentation import Presentation, Tables, presents
from jaxecho.storage.tables import in_long_form
from jaxecho.summary import counted


@presents(Population)
class _Population(Presentation):
    def tables(self, result: Population) -> Tables:
        """A chain's events are those of its branching approximation."""
        process = result.branching()
        columns = {"type": np.array(process.types)[list(process.parents)], "rate": process.rates}
        for name, born in zip(process.types, np.transpose(process.offspring), strict=True):
            columns[f"offspring[{name}]"] = born
        return {"branching_events": in_long_form(columns, 1)}


@presents(ExtinctionLaw)
class _ExtinctionLaw(Presentation):
    def answer(self, result: ExtinctionLaw) -> Iterator[str]:
        yield result.statement
        if result.regime == "subcritical":
            low, high = map(number, np.asarray(result.quantile(np.array([0.025, 0.975]))))
            yield (
                f"That takes {number(float(result.mean))} time units on average, and from "
                f"{low} to {high} in 95% of cases."
            )

    def caveats(self, result: ExtinctionLaw) -> Iterator[str]:
        yield from caveats_of(result.population)
        yield "Individuals are taken to act independently, at constant rates."

    def method(self, result: ExtinctionLaw) -> str:
        return (
            "The exact law comes from the branching process's survival equations, solved "
            "numerically. The Gumbel approximation follows Heinzmann's thesis."
        )

    def cites(self, result: ExtinctionLaw) -> Sequence[str]:
        return ["thesis"]

    def tables(self, result: ExtinctionLaw) -> Tables:
        levels = np.arange(1, 100) / 100
        return {"extinction": {"probability": levels, "time": result.quantile(levels)}}

    def pictures(self, result: ExtinctionLaw, beside: Sequence[object]) -> Iterator[Picture]:
        simulated = [each for each in beside if isinstance(each, ExtinctionTimes)]
        yield picture_of(result, "extinction", "The law of the time to extinction.", *simulated)


@presents(ExtinctionTimes)
class _ExtinctionTimes(Presentation):
    def method(self, result: ExtinctionTimes) -> str:
        return f"{counted(result.times.size, 'run')} were simulated exactly, one event at a time."

    def tables(self, result: ExtinctionTimes) -> Tables:
        return {"runs": {"time": result.times, "last_event": result.stopped_at}}
