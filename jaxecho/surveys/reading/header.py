"""Find the header of a grid, and look its columns up."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence

from jaxecho.errors import InputError, suggest
from jaxecho.messages import Message, listed, sentences
from jaxecho.surveys.reading import values, words
from jaxecho.surveys.reading.grid import Grid
from jaxecho.surveys.reading.request import Request, flag
from jaxecho.surveys.reading.text import Row
from jaxecho.surveys.reading.values import clean, is_missing, is_numeric

_HEADER_WITHIN = 200
_ROWS_TO_FIND_IT = 50
SAMPLE_ROWS = 2000


@dataclasses.dataclass(frozen=True)
class Header:
    """A grid's header. `skip` rows precede the data, of which `sample` holds the first ones."""

    grid: Grid
    names: list[str]
    skip: int
    sample: list[Sequence[object]]
    lower_names: Sequence[str] = ()
    """The second row of a header that has two."""
    above: Sequence[tuple[int, str]] = ()
    """The line and the text of each title or comment over it."""

    def rows_below(self) -> Iterator[Row]:
        return itertools.islice(self.grid.rows(), self.skip, None)

    def title(self, position: int) -> str:
        """A column's name in quotation marks, or its number if it has no name."""
        return self.quoted([position]) or Message("table_header.unnamed", number=position + 1)

    def column(self, position: int) -> list[object]:
        return [row[position] if position < len(row) else "" for row in self.sample]

    def quoted(self, positions: Sequence[int] | None = None) -> str:
        chosen = range(len(self.names)) if positions is None else positions
        return listed([f"'{self.names[i]}'" for i in chosen if self.names[i]], 40)

    def argument(self, *positions: int) -> str:
        """These columns as they would be typed after a flag."""
        names = [self.names[i] if self.named(self.names[i]) == [i] else i + 1 for i in positions]
        return f'"{" + ".join(map(str, names))}"'

    def named(self, name: str) -> list[int]:
        """The columns with this name, or else the one with this number."""
        for names in (self.names, self.lower_names):
            for canonical in (str.strip, words.normalise):
                target = canonical(name)
                positions = [i for i, heading in enumerate(names) if canonical(heading) == target]
                if target and positions:
                    return positions
        is_position = name.isdecimal() and 1 <= int(name) <= len(self.names)
        return [int(name) - 1] if is_position else []

    def the(self, name: str, role: str) -> int:
        """The one column with this name or number, which the user gave for `role`."""
        if not (positions := self.named(name)):
            units = words.UNITS_PER_YEAR if role == "age_unit" else ()
            choices = [*filter(None, self.names), *units]
            fields = {"name": name, "flag": flag(role), "hint": suggest(name, choices)}
            raise InputError(Message("table_header.no_column", **fields))
        return self.only(positions, role)

    def _summands(self, name: str) -> list[str]:
        if "+" not in name or name.strip() in map(str.strip, self.names):
            return [name]
        summands = [summand.strip() for summand in name.split("+")]
        return summands if all(map(self.named, summands)) or not self.named(name) else [name]

    def names_for(self, request: Request, role: str) -> list[str]:
        """The names that the user gave for a role. "a + b" gives two."""
        return [summand for name in request.names(role) for summand in self._summands(name)]

    def only(self, positions: Sequence[int], role: str, advice: str = "") -> int:
        """The only candidate for a role. `advice` follows the error if there are several."""
        if len(positions) > 1:
            choices = [f"{flag(role)} {self.argument(i)}" for i in positions[:4]]
            fields = {"names": self.quoted(positions), "choices": choices}
            numbers = listed([i + 1 for i in positions])
            problem = Message("table_header.several_candidates", numbers=numbers, **fields)
            raise InputError(sentences(problem, advice))
        return positions[0]

    def like(self, vocabulary: words.Words, unless: words.Words | None = None) -> list[int]:
        positions = [i for i, name in enumerate(self.names) if vocabulary.appear_in(name)]
        return [i for i in positions if not (unless and unless.appear_in(self.names[i]))]

    def columns_for(self, request: Request, *roles: str) -> list[int]:
        names = (name for role in roles for name in self.names_for(request, role))
        return [i for name in names for i in self.named(name)]

    def ages(self, request: Request) -> list[int]:
        """The columns that could give an age."""
        if "age" in request.columns or "born" in request.columns:
            return self.columns_for(request, "age", "born")
        ages = self.like(words.AGE, words.NOT_THE_AGE) or self.like(words.AGE)
        return ages or self.like(words.TEETH | words.BIRTH) or self.named("years")

    @functools.cached_property
    def burden_classes(self) -> dict[int, tuple[float, float]]:
        """The columns that are named for a range of counts, such as "1-5 cysts", if in order."""
        classes = {}
        for i, name in enumerate(self.names):
            lower_name = self.lower_names[i] if self.lower_names else ""
            tokens = re.split(r"[\s_]+", clean(lower_name or name))
            rest = " ".join(token for token in tokens if not words.COUNT.match_whole(token))
            is_word = len(tokens) > 1 or len(rest) > 2
            is_zero = is_word and (words.NOTHING | words.NO).match_whole(rest)
            try:
                if span := values.cell_range("0" if is_zero else rest, "."):
                    classes[i] = values.count_range(span)
            except values.BadCell:
                continue
        ends = list(classes.values())
        in_order = all(high < low for (_, high), (low, _) in itertools.pairwise(ends))
        are_counts = len(ends) > 1 and (ends[0][0] == 0 or any(low < high for low, high in ends))
        return classes if in_order and are_counts and ends[0][0] <= 1 else {}


def find_header(
    grids: list[Grid], request: Request, reshape: Callable[[Header, Request], Header] | None = None
) -> Header:
    """The grid and row that look most like the head of a table of ours."""
    scored = []
    errors = []
    for grid in grids:
        try:
            rows = list(itertools.islice(grid.rows(), _HEADER_WITHIN + _ROWS_TO_FIND_IT))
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
        raise InputError(Message("table_header.no_table"))
    sheets = [h.grid.sheet for score, h in scored if h.grid.sheet and score[:2] == best[0][:2]]
    if len(sheets) > 1:
        names = listed(list(map(repr, sheets)))
        raise InputError(Message("table_header.several_sheets", sheets=names))
    _refuse_data_above(best[1], request)
    header = dataclasses.replace(best[1], above=_titles(best[1]))
    return _with_longer_sample(reshape(header, request) if reshape else header, request)


def _titles(header: Header) -> list[tuple[int, str]]:
    count = header.skip - any(header.names) - bool(header.lower_names)
    rows = itertools.islice(header.grid.rows(), max(count, 0))
    return [(line, " ".join(map(str, cells)).strip()) for line, cells in rows if _filled(cells)]


def _with_longer_sample(header: Header, request: Request) -> Header:
    """Sample the rows that will be read: no totals, no notes, and none that `where` leaves out."""
    where = [(header.the(condition.column, "where"), condition) for condition in request.where]
    is_total = functools.cache(words.TOTAL.match_whole)

    def is_data(row: Sequence[object]) -> bool:
        texts = [text for cell in row if (text := clean(cell))]
        if len(texts) < 2 or words.SUMMARY.appear_in(texts[0]) or texts[0].startswith("# "):
            return False
        if any(map(is_total, texts)) or list(map(clean, row)) == list(map(clean, header.names)):
            return False
        return all(i < len(row) and condition.holds(row[i]) for i, condition in where)

    rows = (row for _, row in header.rows_below())
    sample = list(itertools.islice(filter(is_data, rows), SAMPLE_ROWS))
    return dataclasses.replace(header, sample=sample or header.sample)


def _refuse_data_above(header: Header, request: Request) -> None:
    for line, cells in itertools.islice(header.grid.rows(), header.skip - bool(header.lower_names)):
        for age_column in header.ages(request)[:1]:
            is_row = len(cells) == len(header.names) and sum(map(is_numeric, cells)) > 1
            if is_row and re.fullmatch(r"\d{1,3}([.,]\d+)?", clean(cells[age_column])):
                code = f"table_header.{header.grid.row_word}_above_header"
                raise InputError(Message(code, line=line, columns=header.quoted()))


def _filled(cells: Sequence[object]) -> int:
    return sum(clean(cell) != "" for cell in cells)


def _are_years(cells: Sequence[object]) -> bool:
    """Whether its only numbers are years, as over a column for each."""
    matches = [re.match(r"(19|20)\d\d(?![\d.,])", values.plain(c)) for c in cells if is_numeric(c)]
    return len(matches) > 1 and all(matches)


def _could_be_names(cells: Sequence[object]) -> bool:
    if _are_years(cells):
        return True
    data_cells = sum(is_numeric(cell) or (is_missing(cell) and clean(cell) != "") for cell in cells)
    is_label_and_number = _filled(cells) == 2 and any(map(is_numeric, cells))
    return 2 * data_cells <= _filled(cells) and not is_label_and_number


def _names(cells: Sequence[object]) -> list[str]:
    texts = (int(c) if isinstance(c, float) and c.is_integer() else c for c in cells)
    names = [" ".join(str(text).replace("\ufeff", "").split()).strip("'") for text in texts]
    return [names[0].lstrip("# "), *names[1:]]


def _joined_names(top: list[str], lower: list[str]) -> list[str] | None:
    """One name for each column, if some of `top` reach down and others reach across."""
    pairs = list(itertools.zip_longest(top, lower, fillvalue=""))
    reaches_down = any(above and below in ("", above) for above, below in pairs)
    reaches_across = any(
        below and under and below != left and above in ("", left)
        for (left, under), (above, below) in itertools.pairwise(pairs)
        if left and under != left
    )
    repeats = len(set(lower) - {""}) < sum(map(bool, lower)) and not any(map(is_numeric, lower))
    if not ((reaches_down or repeats) and reaches_across):
        return None
    names = []
    spanning_name = ""
    for above, below in pairs:
        spanning_name = above or spanning_name
        names.append(above if below in ("", above) else f"{spanning_name} {below}".strip())
        spanning_name = spanning_name if below not in ("", above) else ""
    return names


def _candidates(grid: Grid, rows: list[Row]) -> list[Header]:
    headers = []
    numeric_rows = 0
    is_lower_row = False
    for index, (_, cells) in enumerate(rows[:_HEADER_WITHIN]):
        if _filled(cells) < 2 or is_lower_row:
            is_lower_row = False
            continue
        below = [row for _, row in rows[index + 1 : index + 1 + _ROWS_TO_FIND_IT] if _filled(row)]
        header = Header(grid, _names(cells), index + 1, below)
        if _could_be_names(cells) or (header.like(words.AGE) and header.burden_classes):
            if both := _with_second_row(header, rows[index + 1][1] if below else []):
                header = both
                is_lower_row = True
            elif _has_row_names(header.names, below):
                header = dataclasses.replace(header, names=["", *header.names])
            headers.append(header)
        else:
            if not numeric_rows:
                headers.append(Header(grid, [""] * len(cells), index, [cells, *below]))
            if (numeric_rows := numeric_rows + 1) > 20:
                break
    return headers


def _with_second_row(top: Header, cells: Sequence[object]) -> Header | None:
    if _filled(cells) < 2 or not (names := _joined_names(top.names, lower := _names(cells))):
        return None
    lower += [""] * (len(names) - len(lower))
    both = Header(top.grid, names, top.skip + 1, top.sample[1:], lower)
    are_words = not any(is_numeric(name) or (name and is_missing(name)) for name in lower)
    return both if are_words or both.burden_classes else None


def _has_row_names(names: list[str], rows: list[Sequence[object]]) -> bool:
    """R writes no heading over its row numbers, so every row has one cell more than the header."""
    if len(rows) < 3 or any(len(row) != len(names) + 1 or row[-1] == "" for row in rows):
        return False
    return [str(row[0]) for row in rows] == [str(n) for n in range(1, len(rows) + 1)]


def _score(header: Header, request: Request) -> tuple[bool, bool, float, bool]:
    """By priority: it has ages or groups, an outcome too, regular rows, and any names."""
    ages = header.ages(request)
    named = header.columns_for(request, "count", "positive")
    outcomes = [*header.like(words.COUNT | words.STATUS | words.POSITIVE), *header.burden_classes]
    outcomes = named if request.names("count") or request.names("positive") else outcomes
    width = len(header.names)
    # A true header has data straight below it, in rows as wide as itself.
    fits = [len(row) == width and any(map(is_numeric, row)) for row in header.sample[:8]]
    if ages and header.sample:
        fits += [is_numeric(cell) or is_missing(cell) for cell in header.column(ages[0])[:8]]
    regular = sum(fits) / max(len(fits), 1)
    is_grouped = len({*header.like(words.POSITIVE | words.CONDEMNED | words.TESTED)}) > 1
    is_grouped |= bool(header.like(words.EXAMINED) and header.like(words.PERCENT | words.COUNT))
    anchored = bool(ages or is_grouped or (named and request.names("positive")))
    anchored |= request.rules_out("age") and bool(outcomes) and width > 1
    return anchored, anchored and bool(set(outcomes) - set(ages)), regular, any(header.names)
