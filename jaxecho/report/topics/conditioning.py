"""How runs were made to agree with records, and where their parameters came from."""

from jaxecho.messages import Message, listed, year_text
from jaxecho.transmission.conditioning.size import MATTERS
from jaxecho.transmission.result import Simulation


def uncertainty(runs: Simulation) -> list[str]:
    """Notes on the draws that gave the runs their parameters; none if all have the scenario's."""
    if not runs._draws:
        return []
    notes: list[str] = [Message("runs.from_draws", draws=runs._draws)]
    if runs._drawn:
        notes.append(Message("runs.costs_follow_draws"))
    if runs._unusable_draws:
        notes.append(Message("runs.unusable_draws", draws=runs._unusable_draws))
    return notes


def method(runs: Simulation) -> str:
    if (survival := runs._survival) is None:
        return ""
    return Message("runs.particle_filter", tried=survival.tried, distinct=survival.distinct)


def warnings(runs: Simulation) -> list[str]:
    if (survival := runs._survival) is None:
        return []
    doubts: list[str] = []
    if survival.is_stale:
        doubts.append(Message("runs.changed_since_fit"))
    if survival.distinct < survival.needed:
        doubts.append(
            Message("runs.few_ancestors", distinct=survival.distinct, tried=survival.tried)
        )
    if survival.contradicted:
        years = listed(list(map(year_text, survival.contradicted)))
        doubts.append(Message("runs.contradicted", years=years))
    if survival.unused:
        doubts.append(Message("runs.records_ignored", records=survival.unused))
    return doubts


def population_size(runs: Simulation) -> str:
    """A caution, if elimination owes much to there being few animals."""
    if (tenfold := runs._if_larger) is None or tenfold.chance - tenfold.larger < MATTERS:
        return ""
    dogs = runs.scenario.dogs.count
    if percent := round(20 * tenfold.larger) * 5:
        return Message("runs.small_population", dogs=dogs, percent=percent)
    return Message("runs.small_population_only", dogs=dogs)
