"""Warnings about dates that a run never reaches, such as a calendar year in an undated scenario.

They are not errors, since a run may be cut short on purpose, and stored files hold such dates.
"""

from collections.abc import Iterator, Sequence

from jaxecho.messages import Message
from jaxecho.notes import UNREACHED_DATE, has_mark
from jaxecho.numerics.precision import is_traced
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.measures.base import Control
from jaxecho.transmission.scenario.fields import Programme, Run
from jaxecho.transmission.scenario.goal import Goal
from jaxecho.transmission.scenario.reading_control import FIRST_CALENDAR_YEAR


def with_date_warnings(
    notes: Sequence[str],
    run: Run,
    control: Control,
    programmes: Sequence[Programme],
    goal: Goal | None,
) -> tuple[str, ...]:
    """The notes, with any earlier warnings about dates replaced by those that hold now."""
    controls = {"control": control}
    controls |= {f"programme[{n}].control": p.control for n, p in enumerate(programmes, 1)}
    warnings: list[str] = []
    for path, measures in controls.items():
        for n, measure in enumerate(measures, 1):
            if not is_traced((measure.start, measure.stop)):
                start, stop = float(measure.start), float(measure.stop)
                warnings += _measure_warnings(f"{path}[{n}]", start, stop, run)
    if goal is not None:
        warnings += _plan_warnings(goal, run)
    return (*(note for note in notes if not has_mark(note, UNREACHED_DATE)), *warnings)


def _measure_warnings(path: str, start: float, stop: float, run: Run) -> Iterator[str]:
    if run.end <= start < NEVER:
        outcome = Message("scenario.never_starts", end=run.end)
        yield _warning(f"{path}.start", start, outcome, run)
    elif _needs_present(stop, run):
        outcome = Message("scenario.never_stops", end=run.end)
        yield _warning(f"{path}.stop", stop, outcome, run)


def _plan_warnings(goal: Goal, run: Run) -> Iterator[str]:
    for n, lever in enumerate(goal.lever, 1):
        # The last value that the plan may give each key.
        latest = dict(lever.fixed) | {key: max(v) for key, v in (*lever.ranges, *lever.choices)}
        start, stop = latest.get("start", run.origin), latest.get("stop", NEVER)
        yield from _measure_warnings(f"plan.lever[{n}]", start, stop, run)
    for n, stress in enumerate(goal.stress, 1):
        if goal.by <= stress.missed_year < NEVER:
            outcome = Message("scenario.missed_year_too_late", by=goal.by)
            yield _warning(f"plan.stress[{n}].missed_year", stress.missed_year, outcome, run)
        if _needs_present(stress.imports_stop, run):
            outcome = Message("scenario.imports_never_stop", by=goal.by)
            yield _warning(f"plan.stress[{n}].imports_stop", stress.imports_stop, outcome, run)


def _needs_present(year: float, run: Run) -> bool:
    """Whether it can only be a calendar year, though the run is not in calendar years."""
    return run.origin < FIRST_CALENDAR_YEAR <= year < NEVER and year > run.end


def _warning(key: str, year: float, outcome: str, run: Run) -> str:
    code = "scenario.set_present" if _needs_present(year, run) else "scenario.earlier_year"
    remedy = Message(code)
    return Message("notes.dates_unreached", key=key, year=year, outcome=outcome, remedy=remedy)
