"""Find the header of a grid, and the column that holds each thing."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

from jaxecho.errors import InputError, suggest
from jaxecho.summary import listed
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.sources import Grid
from jaxecho.surveys.reading.text import Row
from jaxecho.surveys.reading.values import clean, is_missing

_HEADER_WITHIN = 200
_SAMPLE_ROWS = 50
NO_COLUMN = "none"


@dataclasses.dataclass(frozen=True)
class Request:
    """The columns that the user named."""

    age: str | None = None
    count: tuple[str, ...] = ()
    frequency: str | None = None
    group: str | None = None
    cluster: str | None = None
    positive: tuple[str, ...] = ()
    tested: str | None = None

    def merit(self, text: str) -> int:
        """How many things the words of `text` would name."""
        plain = words.normalise(text)
        named = (self.age, *self.count, self.frequency, self.group, self.cluster, *self.positive)
        usual = (words.AGE, words.COUNT, words.SUMMARY, words.FREQUENCY)
        hits = sum(2 for name in named if name and words.normalise(name) in plain)
        return hits + sum(known.appear_in(text) for known in usual)


@dataclasses.dataclass(frozen=True)
class Header:
    """A grid's header. `skip` rows precede the data, of which `sample` holds the first few."""

    grid: Grid
    names: list[str]
    skip: int
    sample: list[Sequence[object]]

    def column(self, position: int) -> list[object]:
        return [row[position] for row in self.sample if position < len(row)]

    def quoted(self, positions: Sequence[int] | None = None) -> str:
        chosen = range(len(self.names)) if positions is None else positions
        return listed([f"'{self.names[i]}'" for i in chosen if self.names[i]], 40)

    def named(self, name: str) -> list[int]:
        """The columns with this name, or else the one with this number."""
        for same in (str.strip, words.normalise):
            if found := [i for i, own in enumerate(self.names) if same(own) == same(name) != ""]:
                return found
        is_position = name.isdecimal() and 1 <= int(name) <= len(self.names)
        return [int(name) - 1] if is_position else []

    def the(self, name: str, flag: str) -> int:
        found = self.named(name)
        if not found:
            hint = suggest(name, filter(None, self.names))
            raise InputError(f"it has no column '{name}' for {flag}. {hint}")
        return self.only(found, flag)

    def only(self, found: list[int], flag: str, more: str = "") -> int:
        if len(found) > 1:
            numbers = listed([i + 1 for i in found])
            raise InputError(
                f"{self.quoted(found)} (columns {numbers}) could each be meant. Choose one, by "
                f"name or number, with {flag}.{more}"
            )
        return found[0]

    def like(self, usual: words.Words, unless: words.Words | None = None) -> list[int]:
        found = [i for i, name in enumerate(self.names) if usual.appear_in(name)]
        return [i for i in found if not (unless and unless.appear_in(self.names[i]))]

    def ages(self, request: Request) -> list[int]:
        if request.age:
            return [] if request.age.lower() == NO_COLUMN else self.named(request.age)
        return self.like(words.AGE, words.NOT_THE_AGE) or self.like(words.AGE)


@dataclasses.dataclass(frozen=True)
class Columns:
    """Positions. A survey has `counts`, or `statuses`, or `positive` among `tested`."""

    age: int | None
    counts: tuple[int, ...] = ()
    statuses: tuple[int, ...] = ()
    positive: int | None = None
    tested: int | None = None
    frequency: int | None = None
    group: int | None = None
    cluster: int | None = None

    def roles(self) -> list[tuple[str, int]]:
        fields = dataclasses.asdict(self)
        several = {"counts": "count", "statuses": "status"}
        return [
            (several.get(role, role), position)
            for role, found in fields.items()
            for position in (found if role in several else [found])
            if position is not None
        ]


def find_header(grids: list[Grid], request: Request) -> Header:
    """The grid and row that look most like the head of a survey."""
    scored, errors = [], []
    for grid in grids:
        try:
            rows = list(itertools.islice(grid.rows(), _HEADER_WITHIN + _SAMPLE_ROWS))
        except InputError as error:
            errors.append(error)
            continue
        if candidates := [(_score(h, request), h) for h in _candidates(grid, rows)]:
            score, top = max(candidates, key=lambda pair: pair[0])
            # A header may be repeated further down, as on each page of a printout.
            scored.append((score, next(h for _, h in candidates if h.names == top.names)))
    best = max(scored, key=lambda pair: pair[0], default=None)
    if errors and (best is None or not best[0][0] or best[1].grid.separator == " "):
        raise errors[0]
    if best is None:
        raise InputError("it holds no table with a header and rows of ages and counts.")
    sheets = [h.grid.sheet for score, h in scored if h.grid.sheet and score[:2] == best[0][:2]]
    if len(sheets) > 1:
        raise InputError(
            f"the sheets {listed([repr(s) for s in sheets])} could each be meant. Choose one with "
            "--sheet."
        )
    _refuse_data_above(best[1], request)
    return best[1]


def _refuse_data_above(header: Header, request: Request) -> None:
    for line, cells in itertools.islice(header.grid.rows(), header.skip):
        for age in header.ages(request)[:1]:
            is_row = len(cells) == len(header.names) and sum(map(_is_numeric, cells)) > 1
            if is_row and re.fullmatch(r"\d{1,3}([.,]\d+)?", clean(cells[age])):
                raise InputError(
                    f"{header.grid.row_word} {line} looks like data, but is above the header "
                    f"{header.quoted()}. Keep one table, with its header at the top."
                )


def _is_numeric(cell: object) -> bool:
    return re.match(r"[-+<>=.,]* ?\d[-+\d.,e ]*($|[^\W\d])", clean(cell)) is not None


def _filled(cells: Sequence[object]) -> int:
    return sum(clean(cell) != "" for cell in cells)


def _could_be_names(cells: Sequence[object]) -> bool:
    values = sum(_is_numeric(cell) or (is_missing(cell) and clean(cell) != "") for cell in cells)
    is_label_and_number = _filled(cells) == 2 and any(map(_is_numeric, cells))
    return 2 * values <= _filled(cells) and not is_label_and_number


def _candidates(grid: Grid, rows: list[Row]) -> list[Header]:
    headers, numeric_rows = [], 0
    for index, (_, cells) in enumerate(rows[:_HEADER_WITHIN]):
        if _filled(cells) < 2:
            continue
        below = [row for _, row in rows[index + 1 : index + 1 + _SAMPLE_ROWS] if _filled(row)]
        if _could_be_names(cells):
            names = [" ".join(str(cell).replace("\ufeff", "").split()).strip("'") for cell in cells]
            names[0] = names[0].lstrip("# ")
            if _has_row_names(names, below):
                names.insert(0, "")
            headers.append(Header(grid, names, index + 1, below))
        else:
            if not numeric_rows:
                headers.append(Header(grid, [""] * len(cells), index, [cells, *below]))
            if (numeric_rows := numeric_rows + 1) > 20:
                break
    return headers


def _has_row_names(names: list[str], rows: list[Sequence[object]]) -> bool:
    """R writes no heading over its row numbers, so every row has one cell more than the header."""
    if len(rows) < 3 or any(len(row) != len(names) + 1 or row[-1] == "" for row in rows):
        return False
    firsts = [str(row[0]) for row in rows]
    return firsts == [str(n) for n in range(1, len(rows) + 1)]


def _score(header: Header, request: Request) -> tuple[bool, bool, float, bool]:
    ages = header.ages(request)
    named = [*request.count, *request.positive]
    counts = [i for name in named for part in (name, *name.split("+")) for i in header.named(part)]
    others = counts if named else header.like(words.COUNT) + header.like(words.STATUS)
    width = len(header.names)
    # A true header has data straight below it, in rows as wide as itself.
    fits = [len(row) == width and any(map(_is_numeric, row)) for row in header.sample[:8]]
    if ages and header.sample:
        fits += [_is_numeric(cell) or is_missing(cell) for cell in header.column(ages[0])[:8]]
    regular = sum(fits) / max(len(fits), 1)
    anchored = bool(ages or (request.positive and counts))
    return anchored, anchored and bool(set(others) - set(ages)), regular, any(header.names)


def choose(header: Header, request: Request) -> Columns:
    if not any(header.names) and not (request.age and (request.count or request.positive)):
        raise InputError("it has no header. Give the columns' numbers, as in --age 1 --count 2.")
    if request.age and request.age.lower() != NO_COLUMN:
        age = header.the(request.age, "--age")
    elif ages := header.ages(request):
        age = header.only(ages, "--age")
    elif len(request.positive) > 1 or (request.age and request.positive):
        age = None
    else:
        raise InputError(
            f"no column is named like an age. Choose from {header.quoted()} with --age."
        )
    group = header.the(request.group, "--by") if request.group else None
    cluster = header.the(request.cluster, "--cluster") if request.cluster else None
    columns = _outcome(header, request, Columns(age, group=group, cluster=cluster))
    if columns.tested is None or request.frequency:
        columns = dataclasses.replace(columns, frequency=_frequency(header, request, columns))
    numeric = [position for role, position in columns.roles() if role not in ("group", "cluster")]
    if len(set(numeric)) < len(numeric):
        raise InputError("one column was chosen twice. Check --age, --count and --frequency.")
    return columns


def _outcome(header: Header, request: Request, columns: Columns) -> Columns:
    if request.positive or request.tested:
        if request.count or not request.positive:
            raise InputError("give either --count, or --positive with or without --tested.")
        results = tuple(header.the(name, "--positive") for name in request.positive)
        if request.tested is None:
            return dataclasses.replace(columns, statuses=results)
        if len(results) > 1:
            raise InputError(
                "several tests need each host's results. Use --frequency, not --tested."
            )
        return dataclasses.replace(
            columns, positive=results[0], tested=header.the(request.tested, "--tested")
        )
    if request.count:
        names = [
            part
            for name in request.count
            for part in ([name] if header.named(name) else name.split("+"))
        ]
        counts = tuple(header.the(name, "--count") for name in names)
        cells = [clean(cell) for cell in header.column(counts[0]) if not is_missing(cell)]
        if len(counts) == 1 and cells and all(cell.isalpha() or cell == "+" for cell in cells):
            return dataclasses.replace(columns, statuses=counts)
        return dataclasses.replace(columns, counts=counts)

    def unused(found: list[int]) -> list[int]:
        return [i for i in found if i not in dict(columns.roles()).values()]

    positive = unused(header.like(words.POSITIVE))
    tested = [i for i in unused(header.like(words.TESTED)) if i not in positive]
    found = unused(header.like(words.COUNT, words.NOT_THE_COUNT))
    if found := [i for i in found if i not in header.like(words.FREQUENCY)]:
        total = " + ".join(header.names[i] for i in found)
        return dataclasses.replace(
            columns, counts=(header.only(found, "--count", f' To add them up: --count "{total}".'),)
        )
    if len(positive) == len(tested) == 1:
        return dataclasses.replace(columns, positive=positive[0], tested=tested[0])
    if found := unused(header.like(words.STATUS)):
        return dataclasses.replace(columns, statuses=(header.only(found, "--count"),))
    raise InputError(
        f"no column is named like a count. Choose from {header.quoted()} with --count."
    )


def _frequency(header: Header, request: Request, columns: Columns) -> int | None:
    if request.frequency:
        unwanted = request.frequency.lower() == NO_COLUMN
        return None if unwanted else header.the(request.frequency, "--frequency")
    taken = {position for _, position in columns.roles()}
    sure, possible = [], []
    for i, name in enumerate(header.names):
        cells = [
            clean(cell).removesuffix(".0") for cell in header.column(i) if not is_missing(cell)
        ]
        if i in taken or not cells or 2 * sum(map(_is_numeric, cells)) < len(cells):
            continue
        numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 16]
        is_label = len(set(numbers)) == len(numbers) and (
            numbers == sorted(numbers) or len(numbers) > 20
        )
        counted = words.HOSTS.appear_in(name) and words.NUMBER.appear_in(name)
        if words.FREQUENCY.is_all_of(name) or (counted and not is_label):
            sure.append(i)
        elif not is_label and (
            words.FREQUENCY.appear_in(name)
            or words.HOSTS.is_all_of(name)
            or words.NUMBER.is_all_of(name)
        ):
            possible.append(i)
    if possible and not sure:
        raise InputError(
            f"{header.quoted(possible)} may give the number of hosts in each row. Say so with "
            f'--frequency "{header.names[possible[0]]}", or rule it out with --frequency '
            f"{NO_COLUMN}."
        )
    return header.only(sure, "--frequency") if sure else None
