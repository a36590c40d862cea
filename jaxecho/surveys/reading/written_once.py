"""Labels that are written once for a block of rows, as a year is beside its quarters."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np

from jaxecho.messages import Message
from jaxecho.surveys.reading import values, words
from jaxecho.surveys.reading.columns import KEYS, SIZES, Columns

Cells = list[object]

_MOST_ROWS = 20_000
_DITTO = re.compile(r"""[-–— ]*(?:["»〃”]|''|//)[-–— ]*|ditto|[ií]dem|то же|同上""", re.IGNORECASE)


def with_labels_filled_down(columns: Columns) -> Columns:
    """Copy labels down over ditto marks, and over gaps that are plainly not unknowns or totals."""
    header = columns.header
    if not columns.are_groups:
        return columns
    rows = list(itertools.islice(header.grid.rows(), _MOST_ROWS + 1))
    if len(rows) > _MOST_ROWS:
        return columns
    body = [(line, list(cells)) for line, cells in rows[header.skip :]]
    block_labels = {*columns.of("year", "host", "place", "age", "group", "cluster")}
    block_labels |= {header.the(condition.column, "where") for condition in columns.request.where}
    labels = {*columns.of(*KEYS), *(i for i in columns.others() if not columns.is_numeric(i))}
    block_labels |= labels & {*header.like(words.PLACE)}
    labels |= block_labels
    full_rows = [cells for _, cells in body if len(cells) > max([*labels, *columns.of(*SIZES)])]
    notes: list[str] = [
        Message("table_cells.ditto", column=header.quoted([position]))
        for position in sorted(labels)
        if _fill_dittos(full_rows, position)
    ]
    for position in sorted(i for i in block_labels if any(cells[i] == "" for cells in full_rows)):
        data = _without_totals(columns, full_rows, labels)
        if blocks := _blocks(columns, data, position, labels):
            for first, *rest in blocks:
                for cells in rest:
                    cells[position] = first[position]
            notes.append(Message("table_cells.filled_down", column=header.quoted([position])))
    if not notes:
        return columns
    grid = dataclasses.replace(header.grid, rows=lambda: itertools.chain(rows[: header.skip], body))
    header = dataclasses.replace(header, grid=grid)
    return dataclasses.replace(columns, header=header, notes=[*columns.notes, *notes])


def _fill_dittos(rows: list[Cells], position: int) -> bool:
    has_any = False
    for above, cells in itertools.pairwise(rows):
        if _DITTO.fullmatch(str(cells[position]).strip()):
            cells[position] = above[position]
            has_any = True
    return has_any


def _sum(columns: Columns, rows: Sequence[Cells]) -> np.ndarray:
    positions = columns.of(*SIZES)
    return np.nansum([[columns.number(str(row[i])) for i in positions] for row in rows], axis=0)


def _without_totals(columns: Columns, rows: list[Cells], labels: set[int]) -> list[Cells]:
    """A total of the whole table belongs to no block, whatever it is called."""
    data = [
        cells
        for cells in rows
        if any(values.is_numeric(cells[i]) for i in columns.of(*SIZES))
        and not any(words.TOTAL.appear_in(str(cells[i])) for i in labels)
    ]
    if len(data) < 3:
        return data
    last = _sum(columns, data[-1:])
    rest = _sum(columns, data[:-1])
    return data[:-1] if (rest == last).all() or (rest == 2 * last).all() else data


def _blocks(
    columns: Columns, data: list[Cells], position: int, labels: set[int]
) -> list[list[Cells]]:
    """Each label's row with the empty ones under it, if labels to its right tell those apart."""
    inner = [i for i in labels if i > position]
    if position in columns.of("age"):  # dogs often have no age, beside sheep that do
        inner = [i for i in inner if i not in columns.of("host", "age_upper", "age_unit")]
    blocks: list[list[Cells]] = []
    for cells in data:
        if values.clean(cells[position]):
            blocks.append([cells])
        elif not blocks:
            return []
        elif any(values.clean(cells[i]) for i in inner) or (
            len(blocks[-1]) > 1 and (_sum(columns, blocks[-1]) == _sum(columns, [cells])).all()
        ):
            blocks[-1].append(cells)
    names = [values.plain(block[0][position]) for block in blocks]
    is_written_again = any(a == b for a, b in itertools.pairwise(names))
    are_told_apart = all(
        len({tuple(values.plain(cells[i]) for i in inner) for cells in block}) == len(block)
        for block in blocks
    )
    fewest = 1 if position in columns.of("year") and columns.of("month") else 2
    is_usual = sum(len(block) > 1 for block in blocks) >= max(fewest, len(blocks) / 2)
    return blocks if is_usual and are_told_apart and not is_written_again else []
