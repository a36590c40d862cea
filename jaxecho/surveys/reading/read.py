"""Read a survey from a file, a stream or a data frame."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxecho.errors import InputError, require_choice
from jaxecho.surveys.reading import body, columns, sources, words
from jaxecho.surveys.reading.interpret import Conventions, Interpreter
from jaxecho.surveys.survey import OLDEST_POSSIBLE_AGE, Origin, Survey


def read_survey(
    source: Any,
    *,
    age: str | int | None = None,
    count: str | int | Sequence[str | int] | None = None,
    positive: str | int | Sequence[str | int] | None = None,
    tested: str | int | None = None,
    frequency: str | int | None = None,
    group: str | int | None = None,
    cluster: str | int | None = None,
    age_unit: str | None = None,
    completed_years: bool = False,
    oldest: float | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Survey:
    """Read a path, "example:sheep", "example:dogs", "-" (standard input), a stream or a frame.

    Columns are found by their usual names unless given by name or by number (from 1). Several
    `count` columns are added up. A survey of infected or not has `positive` in place of `count`,
    with `tested` if its rows are grouped; several `positive` columns are several tests. Anything
    ambiguous raises InputError, which names the line and the option that settles it.
    """
    if age_unit is not None:
        require_choice("age unit", age_unit, words.YEARS_IN)
    if decimal is not None:
        require_choice("decimal mark", decimal, (".", ","))
    if oldest is not None and not 0 < oldest <= OLDEST_POSSIBLE_AGE:
        raise InputError(f"oldest must be above 0 and at most {OLDEST_POSSIBLE_AGE} years.")
    request = columns.Request(
        _text(age),
        _texts(count),
        _text(frequency),
        _text(group),
        _text(cluster),
        _texts(positive),
        _text(tested),
    )
    origin = Origin(sources.name_of(source))
    try:
        header = columns.find_header(sources.grids(source, sheet, encoding, request.merit), request)
        grid = header.grid
        place = origin.source + (f", sheet '{grid.sheet}'" if grid.sheet else "")
        origin = Origin(place, grid.row_word)
        chosen = columns.choose(header, request)
        rows = body.collect(header, chosen, origin)
    except InputError as error:
        if str(error).startswith(origin.source + ", "):
            raise
        raise InputError(f"{origin.source}: {error}") from None
    conventions = Conventions(age_unit, completed_years, oldest, decimal)
    return _build(Interpreter(header, chosen, rows, origin, conventions))


def _text(name: str | int | None) -> str | None:
    return None if name is None else str(name)


def _texts(names: str | int | Sequence[str | int] | None) -> tuple[str, ...]:
    return tuple(map(str, [names] if isinstance(names, str | int) else names or ()))


def _build(reader: Interpreter) -> Survey:
    line = reader.body.line
    fields: dict[str, Any] = {"_line": line}
    if reader.slots("age"):
        fields["age"], fields["age_upper"] = reader.ages()
    fields |= {
        role: labels for role in ("group", "cluster") if (labels := reader.labels(role)) is not None
    }
    hosts = reader.whole_numbers("frequency") if reader.slots("frequency") else np.ones(line.size)
    if reader.slots("count"):
        fields["count"], fields["count_upper"] = np.sum(
            [reader.counts(s) for s in reader.slots("count")], 0
        )
    elif reader.slots("status"):
        tests = {reader.name(s).strip("'"): reader.statuses(s)[0] for s in reader.slots("status")}
        if len(tests) < len(reader.slots("status")):
            raise InputError(f"{reader.origin.source}: two tests have the same name. Rename one.")
        fields["tests"] = tests
    else:
        positive, tested = reader.whole_numbers("positive"), reader.whole_numbers("tested")
        if (wrong := positive > tested).any():
            raise reader.origin.error(
                line[wrong.argmax()], "more hosts are positive than were tested."
            )
        fields = {name: column.repeat(2) for name, column in fields.items()}
        fields["count"] = np.tile([1.0, 0.0], line.size)
        hosts = (hosts * np.stack([positive + 0 * tested, tested - positive])).T.ravel()
    fields["frequency"] = hosts

    notes = _drop_bare_total(fields, reader.origin) if reader.slots("count") else []
    notes = [reader.header.grid.note, *reader.body.notes, *notes, *reader.notes]
    origin = dataclasses.replace(
        reader.origin, columns=_describe(reader), notes=tuple(filter(None, notes))
    )
    outcome = "count" if reader.slots("count") else "status"
    return Survey(**fields, outcome=outcome, _origin=origin)


def _drop_bare_total(fields: dict[str, np.ndarray], origin: Origin) -> list[str]:
    """A last row with no age, whose count is the sum of the others, is a total and not a gap."""
    count = fields["count"]
    if (
        count.size < 3
        or not np.isnan(fields["age"][-1])
        or not count[-1] == np.nansum(count[:-1]) > 0
    ):
        return []
    note = f"Skipped as a total: {origin.row_word} {fields['_line'][-1]}."
    fields.update({name: column[:-1] for name, column in fields.items()})
    return [note]


def _describe(reader: Interpreter) -> str:
    unit = f"{'completed ' * reader.given.completed_years}{reader.unit}"
    parts = [f"Age from {reader.name(0)}, in {unit}" if reader.slots("age") else "No ages"]
    for role in dict.fromkeys(role for role, _ in reader.roles if role != "age"):
        joint = " + " if role == "count" else ", "
        parts.append(f"{role} from {joint.join(map(reader.name, reader.slots(role)))}")
    return "; ".join(parts) + "."
