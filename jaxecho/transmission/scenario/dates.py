"""Warnings about dates that a run never reaches, such as a calendar year in an undated scenario.

They are not errors, since a run may be cut short on purpose, and stored files hold such dates.
"""

from collections.abc import Iterator, Sequence

from jaxecho.messages import Message
from jaxecho.notes import UNREACHED_DATE, has_mark
from jaxecho.numerics.precision import is_traced
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.measures.base import Control
from jaxecho.transmission.scenario.goal import Goal
from jaxecho.transmission.scenario.parts import Programme, Run
from jaxecho.transmission.scenario.reading_control import FIRST_CALENDAR_YEAR


def with_date_warnings(
    notes: Sequence[str],
    run: Run,
    control: Control,
    programmes: Sequence[Programme],
    goal: Goal | None,
) -> tuple[str, ...]:
    """The notes, with any earlier warnings about dates replaced by those that hold now."""
    controls = {"control": control} | {
        f"programme[{n}].control": programme.control for n, programme in enumerate(programmes, 1)
    }
    warnings = [
        warning
        for path, measures in controls.items()
        for n, measure in enumerate(measures, 1)
        if not is_traced((measure.start, measure.stop))
        for warning in _of_a_measure(f"{path}[{n}]", float(measure.start), float(measure.stop), run)
    ]
    if goal is not None:
        warnings += _of_a_plan(goal, run)
    return (*(note for note in notes if not has_mark(note, UNREACHED_DATE)), *warnings)


def _of_a_measure(path: str, start: float, stop: float, run: Run) -> Iterator[str]:
    ending = f"the run ends in year {run.end:g}"
    if run.end <= start < NEVER:
        yield _warning(f"{path}.start", start, f"{ending}, so that measure does nothing", run)
    elif _needs_present(stop, run):
        yield _warning(f"{path}.stop", stop, f"{ending}, so that measure never stops", run)


def _of_a_plan(goal: Goal, run: Run) -> Iterator[str]:
    deadline = f"the goal is for year {goal.by:g}"
    for n, lever in enumerate(goal.lever, 1):
        # The last value that the plan may give each key.
        latest = dict(lever.fixed) | {key: max(v) for key, v in (*lever.ranges, *lever.choices)}
        start, stop = latest.get("start", run.origin), latest.get("stop", NEVER)
        yield from _of_a_measure(f"plan.lever[{n}]", start, stop, run)
    for n, stress in enumerate(goal.stress, 1):
        path = f"plan.stress[{n}]"
        if goal.by <= stress.missed_year < NEVER:
            outcome = f"{deadline}, so missing that year tests nothing"
            yield _warning(f"{path}.missed_year", stress.missed_year, outcome, run)
        if _needs_present(stress.imports_stop, run):
            outcome = f"{deadline}, so those imports never stop"
            yield _warning(f"{path}.imports_stop", stress.imports_stop, outcome, run)


def _needs_present(year: float, run: Run) -> bool:
    """Whether it can only be a calendar year, though the run is not in calendar years."""
    return run.origin < FIRST_CALENDAR_YEAR <= year < NEVER and year > run.end


def _warning(key: str, year: float, outcome: str, run: Run) -> str:
    remedy = (
        "To use calendar years, set run.present to the year in which control can begin."
        if _needs_present(year, run)
        else "Give an earlier year."
    )
    return Message("notes.dates_unreached", key=key, year=year, outcome=outcome, remedy=remedy)
