"""A table with its years or its hosts across the top, as one with a row for each."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Iterator, Sequence

from jaxecho.errors import InputError
from jaxecho.messages import Message, listed, sentences
from jaxecho.surveys.reading import values, words
from jaxecho.surveys.reading.grid import extended_note
from jaxecho.surveys.reading.header import SAMPLE_ROWS, Header
from jaxecho.surveys.reading.request import Request
from jaxecho.surveys.reading.text import Row, Rows

Split = Callable[[str], tuple[str, str] | None]
"""From a column's name to the year or host in it, and the rest of the name."""

_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?: ?[-/] ?(?:\d{4}|\d\d))?(?!\d)(?:年| ?г\b\.?)?")
_MEASURES = words.POSITIVE | words.NEGATIVE | words.TESTED | words.PERCENT | words.CONDEMNED
_ROW_NAMES = _MEASURES | words.ECHINOCOCCUS | words.OTHER_DISEASES
_BARE = "result"


def wide_to_long(header: Header, request: Request) -> Header:
    """The header itself, unless it has the same columns again for each year or host."""
    if "year" not in request.columns and not any(map(words.YEAR.match_whole, header.names)):
        header = _unpivot(header, request, "year", _year_in)
    texts = {str(cell) for row in header.sample for cell in row}
    if not ("host" in request.columns or header.like(words.SPECIES) or any(map(_host_in, texts))):
        header = _unpivot(header, request, "host", _host_in)
    return header


def _year_in(name: str) -> tuple[str, str] | None:
    match = _YEAR.search(name)
    return match and (match[0], _without(name, match))


def _host_in(name: str) -> tuple[str, str] | None:
    hosts = words.DOG | words.SHEEP | words.OTHER_HOSTS
    for match in re.finditer(r"犬|狗|绵羊|山羊|羊|牛|[^\W\d_]+", name):
        if hosts.match_whole(match[0]):
            return match[0], _without(name, match)
    return None


def _without(name: str, match: re.Match[str]) -> str:
    rest = f"{name[: match.start()].strip(' _-.,:')} {name[match.end() :].strip(' _-.,:')}"
    return re.sub(r"\( \)", "", rest).strip() or _BARE


def _stem(name: str) -> str:
    """Without endings of gender, so that "positivos" and "positivas" are equal."""
    plain = words.normalise(name).replace("ifs", "ives")
    return re.sub(r"(?<=\w{3})(?:[oa]s|e?es)\b", "", plain) or name


def _unpivot(header: Header, request: Request, role: str, split: Split) -> Header:
    """Turn the columns of each year or host, as `role` says, into a row."""
    splits = {i: pair for i, name in enumerate(header.names) if (pair := split(name))}
    named = header.columns_for(request, *request.columns)
    is_measure = [_MEASURES.appear_in(rest) or rest == _BARE for _, rest in splits.values()]
    if sum(is_measure) < 2 or any(i in splits and not header.lower_names for i in named):
        return header
    blocks: dict[str, dict[str, int]] = {}
    stems: dict[str, str] = {}
    for i, (label, rest) in splits.items():
        normal = _stem(rest) if role == "host" else words.normalise(rest) or rest
        stem = stems.setdefault(normal, rest)
        if blocks.setdefault(label, {}).setdefault(stem, i) != i:
            raise InputError(Message("table_header.same_name", name=header.quoted([i])))
    shared = [i for i in range(len(header.names)) if i not in splits]
    # Columns of totals over all the years would pass for a second number tested.
    summaries = [i for i in shared if words.SUMMARY.appear_in(header.names[i])]
    shared = [i for i in shared if i not in summaries]
    names = [*(header.names[i] for i in shared), role, *stems.values()]

    def rows() -> Iterator[Row]:
        for line, cells in header.rows_below():
            cells = [*cells, *[""] * (len(header.names) - len(cells))]
            if all(values.clean(cells[i]) == "" for i in splits):
                yield line, [cell for i, cell in enumerate(cells) if i not in splits]
                continue
            for label, block in blocks.items():
                measures = [cells[block[s]] if s in block else "" for s in stems.values()]
                if any(map(values.clean, measures)):
                    extra = cells[len(header.names) :]
                    yield line, [*(cells[i] for i in shared), label, *measures, *extra]

    note: str = Message(f"table_header.one_row_per_{role}", labels=listed(list(blocks)))
    if totals := header.quoted(summaries):
        note = sentences(note, Message("table_header.totals_left_out", columns=totals))
    old_positions = [[i] for i in shared] + [[]]
    old_positions += [[b[s] for b in blocks.values() if s in b] for s in stems.values()]
    long = _with_rows(header, names, rows, note, old_positions)
    return _pivot_measures(long) if list(stems.values()) == [_BARE] else long


def _pivot_measures(header: Header) -> Header:
    """Rows that are named "tested" and "positive", as columns."""
    last = len(header.names) - 1
    for position in range(last - 1):
        labels = [str(cell).strip() for cell in header.column(position) if values.clean(cell)]
        are_row_names = all(_ROW_NAMES.appear_in(label) or "%" in label for label in labels)
        if are_row_names and any(map(_MEASURES.appear_in, labels)):
            break
    else:
        return header
    keys = [i for i in range(last) if i != position]
    pivoted: dict[tuple[object, ...], tuple[int, list[object]]] = {}
    measures = list(dict.fromkeys(labels))
    for line, cells in header.grid.rows():
        if len(cells) <= last:
            continue
        label = str(cells[position]).strip()
        key = [cells[i] for i in keys]
        row = pivoted.setdefault(tuple(key), (line, key + [""] * len(measures)))[1]
        if label not in measures or row[len(keys) + measures.index(label)] != "":
            code = f"table_header.unmatched_{header.grid.row_word}"
            raise InputError(Message(code, line=line, measures=listed(measures)))
        row[len(keys) + measures.index(label)] = cells[last]
    names = [*(header.names[i] for i in keys), *measures]
    note = Message("table_header.rows_as_columns", measures=listed(measures))
    long = _with_rows(header, names, lambda: iter(pivoted.values()), note, [])
    return dataclasses.replace(long, grid=dataclasses.replace(long.grid, shown_as_percent=None))


def _with_rows(
    header: Header, names: list[str], rows: Rows, note: str, old_positions: Sequence[list[int]]
) -> Header:
    grid = header.grid
    moved = list(enumerate(old_positions))
    in_body = {i: last for i, last in grid.merged.items() if last > header.skip}
    merged = {new: in_body[i] for new, old in moved for i in old if i in in_body}
    if percent := grid.shown_as_percent:
        percent = frozenset(new for new, old in moved if percent & {*old})
    grid = dataclasses.replace(grid, rows=rows, note=extended_note(grid.note, note), labels={})
    grid = dataclasses.replace(grid, merged=merged, shown_as_percent=percent)
    first_rows = itertools.islice(rows(), SAMPLE_ROWS)
    sample = [cells for _, cells in first_rows if len(cells) >= len(names)]
    return Header(grid, names, 0, sample, above=header.above)
