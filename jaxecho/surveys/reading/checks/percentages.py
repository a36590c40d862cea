"""A table's own percentages, against the numbers that were read as positive and tested."""

import itertools

import numpy as np

from jaxecho.errors import InputError
from jaxecho.surveys.reading import scales, words
from jaxecho.surveys.reading.group_columns import is_percentage
from jaxecho.surveys.reading.interpret import Interpreter

_NOT_OURS = (
    words.PEOPLE
    | words.OTHER_DISEASES
    | words.LOWER
    | words.UPPER
    | words.DOSING
    | words.Words("coverage cobertura ci ic fertile fertility viable vaccinated")
    | words.Words("plan target meta objectif cumplimiento план* выполнен* 完成")
)
_MOST_COLUMNS = 12


def percentage_columns(reader: Interpreter) -> list[int]:
    """The unused ones that may give the prevalence."""
    columns = reader.columns
    return [
        at
        for at in columns.others()
        if is_percentage(columns, at)
        and columns.is_numeric(at)
        and not _NOT_OURS.appear_in(reader.header.names[at])
    ]


def check_percentages(reader: Interpreter, positive: np.ndarray, tested: np.ndarray) -> None:
    header, candidates = reader.header, percentage_columns(reader)
    misses = {
        at: rows for at in candidates if (rows := _misses(reader, at, positive, tested)) is not None
    }
    if not misses:
        return
    position = min(misses, key=lambda at: np.sum(misses[at]))
    name, is_off = header.quoted([position]), misses[position]
    if not is_off.any():
        reader.notes.append(f"{name} agrees with the numbers positive and tested.")
        return
    lines = reader.origin.rows(reader.line[is_off].tolist())
    is_named = reader.request.names("positive") and reader.request.names("tested")
    if 2 * is_off.sum() > is_off.size and not is_named and (pair := _pair_behind(reader, position)):
        raise InputError(
            f"{reader.origin.source}: {name} is not the positives over the tested as they were "
            f"read, but {header.quoted(pair[:1])} over {header.quoted(pair[1:])}. For those, use "
            f"--positive {header.argument(pair[0])} --tested {header.argument(pair[1])}. If it "
            f"means something else, use --ignore {header.argument(position)}."
        )
    reader.notes.append(
        f"{name} is not the positives over the tested in {lines}. The numbers are used; check them."
    )


def _misses(
    reader: Interpreter, position: int, positive: np.ndarray, tested: np.ndarray
) -> np.ndarray | None:
    heading = reader.body.headings[position]
    return scales.disagreement(reader.rough_numbers(position), heading, positive, tested)


def _pair_behind(reader: Interpreter, position: int) -> tuple[int, int] | None:
    columns = reader.columns
    sizes = [*columns.of("positive", "tested"), *filter(columns.is_whole, columns.others())]
    numbers = {at: reader.rough_numbers(at) for at in sizes[:_MOST_COLUMNS] if at != position}
    for over, under in itertools.permutations(numbers, 2):
        is_off = _misses(reader, position, numbers[over], numbers[under])
        is_other = words.OTHER_DISEASES.appear_in(reader.header.names[over])
        if is_off is not None and not is_off.any() and not is_other:
            return over, under
    return None
