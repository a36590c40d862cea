"""The words of runs that are conditional on records."""

from jaxecho.messages import listed, year_text
from jaxecho.summary import counted
from jaxecho.transmission.conditioning.size import MATTERS
from jaxecho.transmission.result import Simulation


def method(runs: Simulation) -> str:
    if (survival := runs._survival) is None:
        return ""
    return (
        f"The runs are conditional on the records, by a particle filter: of {survival.tried:,} "
        f"runs through the history, {survival.distinct:,} have descendants among them."
    )


def warnings(runs: Simulation) -> list[str]:
    if (survival := runs._survival) is None:
        return []
    words = []
    if survival.is_stale:
        words.append(
            "The hosts or the history have been changed since the fit, so these runs need not "
            "agree with the records, though they keep the parasite wherever one proved it. To "
            "ask what would have happened, delete the table [records]."
        )
    if survival.distinct < survival.needed:
        words.append(
            f"Too few runs match the records: the forecasts descend from only "
            f"{counted(survival.distinct, 'run')} of {survival.tried:,}, so their chances are "
            "rougher than their intervals say. Use more replicates, and check the numbers of "
            "animals. With many small places, join some or study them apart."
        )
    if survival.contradicted:
        words.append(
            f"No run with so few animals gave the records of year "
            f"{listed(list(map(year_text, survival.contradicted)))}, so the forecasts may start "
            "with too little infection. Check the numbers of animals, and whether the parasite "
            "comes in from outside."
        )
    if survival.unused:
        words.append(
            f"The runs ignore {counted(survival.unused, 'record')} from after run.present, or of "
            "a host or a place that the scenario lacks."
        )
    return words


def size(runs: Simulation) -> str:
    if (larger := runs._if_larger) is None or larger.chance - larger.larger < MATTERS:
        return ""
    rounded = round(20 * larger.larger) * 5
    chance = f"about {rounded}%" if rounded else "under 5%"
    return (
        f"That chance rests on there being only {counted(runs.scenario.dogs.count, 'dog')}, cut "
        f"off from all others: with ten times the animals it would be {chance}."
    )
