"""A table with its years or its hosts across the top, as one with a row for each."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Iterator, Sequence

from jaxecho.errors import InputError
from jaxecho.messages import listed
from jaxecho.surveys.reading import values, words
from jaxecho.surveys.reading.header import Header
from jaxecho.surveys.reading.request import Request
from jaxecho.surveys.reading.text import Row

Split = Callable[[str], tuple[str, str] | None]
"""From a column's name to the year or host in it, and the rest of the name."""

_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?: ?[-/] ?(?:\d{4}|\d\d))?(?!\d)(?:年| ?г\b\.?)?")
_MEASURES = words.POSITIVE | words.NEGATIVE | words.TESTED | words.PERCENT | words.CONDEMNED
_ROW_NAMES = _MEASURES | words.ECHINOCOCCUS | words.OTHER_DISEASES
_BARE = "result"


def lengthened(header: Header, request: Request) -> Header:
    """The header itself, unless it has the same columns again for each year or host."""
    if "year" not in request.columns and not any(map(words.YEAR.is_all_of, header.names)):
        header = _spread(header, request, "year", _year_in)
    texts = {str(cell) for row in header.sample for cell in row}
    if not ("host" in request.columns or header.like(words.SPECIES) or any(map(_host_in, texts))):
        header = _spread(header, request, "host", _host_in)
    return header


def _year_in(name: str) -> tuple[str, str] | None:
    match = _YEAR.search(name)
    return match and (match[0], _without(name, match))


def _host_in(name: str) -> tuple[str, str] | None:
    hosts = words.DOG | words.SHEEP | words.OTHER_HOSTS
    for match in re.finditer(r"犬|狗|绵羊|山羊|羊|牛|[^\W\d_]+", name):
        if hosts.is_all_of(match[0]):
            return match[0], _without(name, match)
    return None


def _without(name: str, match: re.Match[str]) -> str:
    rest = f"{name[: match.start()].strip(' _-.,:')} {name[match.end() :].strip(' _-.,:')}"
    return re.sub(r"\( \)", "", rest).strip() or _BARE


def _stem(name: str) -> str:
    """The same for both genders, as in "perros positivos" and "ovejas positivas"."""
    plain = words.normalise(name).replace("ifs", "ives")
    return re.sub(r"(?<=\w{3})(?:[oa]s|e?es)\b", "", plain) or name


def _spread(header: Header, request: Request, key: str, split: Split) -> Header:
    parts = {at: pair for at, name in enumerate(header.names) if (pair := split(name))}
    named = header.columns_for(request, *request.columns)
    is_measure = [_MEASURES.appear_in(rest) or rest == _BARE for _, rest in parts.values()]
    if sum(is_measure) < 2 or any(at in parts and not header.lower_names for at in named):
        return header
    blocks: dict[str, dict[str, int]] = {}
    stems: dict[str, str] = {}
    for at, (label, rest) in parts.items():
        stem = stems.setdefault(
            _stem(rest) if key == "host" else words.normalise(rest) or rest, rest
        )
        if blocks.setdefault(label, {}).setdefault(stem, at) != at:
            raise InputError(f"it has two columns named {header.quoted([at])}. Rename one.")
    shared = [at for at in range(len(header.names)) if at not in parts]
    # Columns of totals over all the years would pass for a second number tested.
    summaries = [at for at in shared if words.SUMMARY.appear_in(header.names[at])]
    shared = [at for at in shared if at not in summaries]
    rest_of_names = [header.names[at] for at in shared]
    names = [*rest_of_names, key, *stems.values()]

    def rows() -> Iterator[Row]:
        for line, cells in itertools.islice(header.grid.rows(), header.skip, None):
            cells = [*cells, *[""] * (len(header.names) - len(cells))]
            if all(values.clean(cells[at]) == "" for at in parts):
                yield line, [cell for at, cell in enumerate(cells) if at not in parts]
                continue
            for label, block in blocks.items():
                measures = [cells[block[s]] if s in block else "" for s in stems.values()]
                if any(map(values.clean, measures)):
                    extra = cells[len(header.names) :]
                    yield line, [*(cells[at] for at in shared), label, *measures, *extra]

    note = f"The columns of {listed(list(blocks))} are read as a row for each {key}."
    if summaries:
        note += f" Left out as totals: {header.quoted(summaries)}."
    old_positions = [[at] for at in shared] + [[]]
    old_positions += [[b[s] for b in blocks.values() if s in b] for s in stems.values()]
    long = _with_rows(header, names, rows, note, old_positions)
    return _measures_across(long) if list(stems.values()) == [_BARE] else long


def _measures_across(header: Header) -> Header:
    """Rows that are named "tested" and "positive", as columns."""
    last = len(header.names) - 1
    for position in range(last - 1):
        labels = [str(cell).strip() for cell in header.column(position) if values.clean(cell)]
        are_known = all(_ROW_NAMES.appear_in(label) or "%" in label for label in labels)
        if are_known and any(map(_MEASURES.appear_in, labels)):
            break
    else:
        return header
    keys, records = [at for at in range(last) if at != position], dict[tuple[object, ...], Row]()
    measures = list(dict.fromkeys(labels))
    for line, cells in header.grid.rows():
        if len(cells) <= last:
            continue
        label, key = str(cells[position]).strip(), [cells[at] for at in keys]
        record = records.setdefault(tuple(key), (line, key + [""] * len(measures)))[1]
        if label not in measures or record[len(keys) + measures.index(label)] != "":
            raise InputError(
                f"{header.grid.row_word} {line} cannot be matched to one row of each of "
                f"{listed(measures)}. Fill in the names at its left."
            )
        record[len(keys) + measures.index(label)] = cells[last]  # type: ignore[index]
    names = [*(header.names[at] for at in keys), *measures]
    note = f"The rows of {listed(measures)} are read as columns."
    long = _with_rows(header, names, lambda: iter(records.values()), note, [])
    return dataclasses.replace(long, grid=dataclasses.replace(long.grid, shown_as_percent=None))


def _with_rows(
    header: Header,
    names: list[str],
    rows: Callable[[], Iterator[Row]],
    note: str,
    old_positions: Sequence[list[int]],
) -> Header:
    grid, percent = header.grid, header.grid.shown_as_percent
    moved = list(enumerate(old_positions))
    grid = dataclasses.replace(
        grid,
        rows=rows,
        note=f"{grid.note} {note}".strip(),
        labels={},
        merged={
            new: last
            for new, old in moved
            for at in old
            if (last := grid.merged.get(at, 0)) > header.skip
        },
        shown_as_percent=percent and frozenset(new for new, old in moved if percent & {*old}),
    )
    sample = [cells for _, cells in itertools.islice(rows(), 2000) if len(cells) >= len(names)]
    return Header(grid, names, 0, sample, above=header.above)
