"""Rows that only add up other rows, in whichever column they say so, or if they do not."""

import collections
import functools
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from jaxecho.surveys.origin import Origin
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.body import Body
from jaxecho.surveys.reading.checks import row_labels
from jaxecho.surveys.reading.columns import KEYS, SIZES, Columns
from jaxecho.surveys.reading.request import lines_argument

_HOSTS = words.DOG | words.SHEEP | words.OTHER_HOSTS
_PLAINLY_TOTAL = ("total", "subtotal", "sum", "gesamt", "toplam", "итого", "всего", "合计", "小计")
_NO_CHANCE, _SLIM_CHANCE = 1e-4, 0.02
_LONGEST_RUN, _MOST_GAPS, _TOO_MANY_FOR_CHANCE = 2000, 200, 20


def without_totals(columns: Columns, body: Body, origin: Origin) -> Body:
    are_groups = bool(columns.of(*SIZES))
    if body.line.size < 2 or not (are_groups or _has_totals_of_hosts(columns, body)):
        return body
    search = _Search(columns, body, origin)
    if are_groups:
        search.parts_of_rows()
    search.marked_rows(only_worded=not are_groups)
    if are_groups:
        search.means()
        search.unmarked_rows()
    if search.totals:
        lines = body.line[sorted(search.totals)].tolist()
        search.notes.insert(0, f"Skipped as totals: {origin.rows(list(dict.fromkeys(lines)))}.")
    return body.without(sorted(search.totals), search.notes)


def _has_totals_of_hosts(columns: Columns, body: Body) -> bool:
    """As where a host has rows for its liver, its lungs and their total."""
    if not columns.of("count") or len(body.whole_rows) < body.line.size:
        return False
    named = (at for at in range(len(columns.header.names)) if not columns.is_numeric(at))
    texts = {str(cell) for position in named for cell in body.column(position)}
    return any(text.strip().casefold() in _PLAINLY_TOTAL for text in texts)


class _Search:
    """A label is a cell that says which animals a row is of. Rows are numbered from 0."""

    def __init__(self, columns: Columns, body: Body, origin: Origin) -> None:
        self.columns, self.line, self.origin = columns, body.line, origin
        self.sizes = row_labels.sizes_of(columns, body)
        self.keys = set(columns.of(*KEYS, "host_id")) - set(row_labels.summed_columns(columns))
        self.labels = row_labels.labels_of(columns, body)
        self.ranges = row_labels.ranges_of(columns, body, self.labels)
        self.is_asked_for = np.isin(body.line, list(columns.request.keep_lines))
        are_groups = columns.of(*SIZES)
        is_worded = functools.cache(
            row_labels.NAMES_A_TOTAL.appear_in if are_groups else _PLAINLY_TOTAL.__contains__
        )
        self.worded = {
            row: " ".join(named)
            for row, texts in enumerate(zip(*self.labels.values(), strict=True))
            if (named := list(filter(is_worded, texts))) and not self.is_asked_for[row]
        }
        self.totals: set[int] = set()
        self.notes: list[str] = []
        self._groups: dict[tuple[int, ...], dict[tuple[str, ...], list[int]]] = {}

    def parts_of_rows(self) -> None:
        """Rows that open with "of which". If they make up the row above, that is a total."""
        says = functools.cache(words.says_of_which)
        marked = {n for texts in self.labels.values() for n, text in enumerate(texts) if says(text)}
        doubtful, covered = [], set[int]()
        for row in sorted(marked - {0}):
            if row in covered or self.is_asked_for[row]:
                continue
            run = self._runs(row - 1, list(range(row, self.line.size)))[1]
            if row - 1 not in marked and self._adds_up(row - 1, run):
                self.totals.update([] if self.is_asked_for[row - 1] else [row - 1])
                covered.update(run)
            else:
                doubtful.append(row)
        if doubtful:
            lines = lines_argument(self.line[doubtful].tolist())
            raise self.origin.error(
                self.line[doubtful[0]],
                f"its animals seem to be among those of the row above. If so, use --skip-lines "
                f"{lines}, and add any rows that continue the list. If they are other animals, use "
                f"--keep-lines {lines}.",
            )

    def marked_rows(self, only_worded: bool) -> None:
        """Those with a word such as "Total", an empty label, or a range that holds other rows."""
        open_labels = self._open_labels()
        rows = [row for row in open_labels if row in self.worded or not only_worded]
        rows = [row for row in rows if row not in self.totals]
        # A row that only equals one other is its total only where such rows add up several.
        summing = [open_labels[row] for row in rows if self._sums_several(row, open_labels[row])]
        for row in sorted(rows, key=lambda row: len(open_labels[row])):
            fixed, fewest = self.labels.keys() - open_labels[row], 1 + (row not in self.worded)
            parts = self._parts(row, fixed, open_labels[row])
            wider = self._parts(row, fixed & self.keys, open_labels[row])
            ways = [parts, wider, *(self._runs(row, wider) if row in self.worded else ())]
            is_telling = self.sizes[row, 0] >= _TOO_MANY_FOR_CHANCE and self.sizes[row].all()
            matches = [way for way in ways if way and self._adds_up(row, way)]
            is_usual = is_telling and open_labels[row] in summing
            if any(len(way) >= fewest or is_usual for way in matches):
                self.totals.add(row)
            elif matches and is_telling:
                self.notes.append(
                    f"The numbers of {self._lines([row])} are those of {self._lines(matches[0])}. "
                    "Both are read as data; if one repeats the other, use --skip-lines."
                )
            elif len(parts := parts or wider) >= fewest:
                self._judge_mismatch(row, parts, open_labels[row])
            elif row in self.worded and self._is_summed_in_every_column(row, fixed):
                self.totals.add(row)
            else:
                self.worded.pop(row, None)

    def _sums_several(self, row: int, open_labels: set[int]) -> bool:
        fixed = self.labels.keys() - open_labels
        ways = (self._parts(row, labels, open_labels) for labels in (fixed, fixed & self.keys))
        return any(len(way) > 1 and self._adds_up(row, way) for way in ways)

    def _is_summed_in_every_column(self, row: int, fixed: set[int]) -> bool:
        """A sum that was dragged across a sheet adds up the ages too, and any subtotals."""
        fixed = fixed & set(self.columns.of("year", "host", "place"))
        alike = self._alike(fixed)[tuple(self.labels[at][row] for at in sorted(fixed))]
        others = [other for other in alike if other != row]
        parts = [other for other in others if other not in self.totals]
        return bool(parts) and (self._adds_up(row, parts) or self._adds_up(row, others))

    def _open_labels(self) -> dict[int, set[int]]:
        """For each marked row, the columns in which it may stand for several values."""
        open_labels: dict[int, set[int]] = collections.defaultdict(set)
        for position, texts in self.labels.items():
            ranges = self.ranges.get(position, {})
            bands = (text for text, (low, high) in ranges.items() if low < high)
            wide = {
                text for text in bands if any(row_labels.contains(ranges, text, t) for t in ranges)
            }
            if position in self.columns.of("year", "month"):  # such as "Annual"
                wide |= set(texts) - ranges.keys() - {""}
            elif not ranges:  # such as "M+F"
                wide |= {text for text in set(texts) if re.search(r"\w ?[+&] ?\w", text)}
            if position in self.keys or texts.count("") <= min(len(texts) / 2, _MOST_GAPS):
                wide |= {""} if any(texts) else set()
            usual = {text for row, text in enumerate(texts) if row not in self.worded} - {""}
            for row, text in enumerate(texts):
                is_new = row in self.worded and not (
                    text in usual or text in ranges or _HOSTS.is_all_of(text)
                )
                if (text in wide or is_new) and not self.is_asked_for[row]:
                    open_labels[row].add(position)
        return open_labels

    def _alike(self, positions: Iterable[int]) -> dict[tuple[str, ...], list[int]]:
        if (positions := tuple(sorted(positions))) not in self._groups:
            groups = self._groups[positions] = collections.defaultdict(list)
            for row in range(self.line.size):
                groups[tuple(self.labels[at][row] for at in positions)].append(row)
        return self._groups[positions]

    def _parts(self, row: int, fixed: set[int], open_labels: set[int]) -> list[int]:
        """The rows that agree with it where it is fixed, and lie within it where it is open."""
        alike = self._alike(fixed)[tuple(self.labels[at][row] for at in sorted(fixed))]
        pairs = [(self.labels[at], self.ranges.get(at, {})) for at in open_labels]
        return [
            other
            for other in alike[: _LONGEST_RUN if row not in self.worded else None]
            if other not in self.totals
            and other not in self.worded
            and any(texts[other] != texts[row] for texts, _ in pairs)
            and all(
                texts[row] not in ranges
                or texts[other] == texts[row]
                or row_labels.contains(ranges, texts[row], texts[other])
                for texts, ranges in pairs
            )
        ]

    def _runs(self, row: int, parts: list[int]) -> list[list[int]]:
        """The rows straight above it, and straight below, that first reach its size."""
        runs = [[n for n in reversed(parts) if n < row], [n for n in parts if n > row]]
        reached = (self.sizes[run, 0].cumsum() <= self.sizes[row, 0] + 1e-9 for run in runs)
        return [run[: mask.sum()] for run, mask in zip(runs, reached, strict=True)]

    def _adds_up(self, row: int, parts: Sequence[int]) -> bool:
        sums = self.sizes[list(parts)].sum(axis=0)
        is_telling = bool(sums.any()) or row in self.worded
        return is_telling and np.allclose(sums, self.sizes[row], rtol=1e-12, atol=1e-9)

    def _judge_mismatch(self, row: int, parts: list[int], open_labels: set[int]) -> None:
        word, size, sums = self.worded.get(row, ""), self.sizes[row], self.sizes[parts].sum(axis=0)
        where, others = self._lines([row]), self._lines(parts)
        is_large = size[0] >= 0.9 * sums[0]
        only_in_age = open_labels <= set(self.columns.of("age"))
        if words.TOTAL.appear_in(word) and (is_large or words.TOTAL.is_all_of(word)):
            if size[0] < self.sizes[parts, 0].max() and not self.columns.request.where:
                self._ask([row], f"'{word}' names a total, but it is less than one of {others}.")
            self.totals.add(row)
            stated, summed = (" and ".join(f"{n:,.10g}" for n in pair) for pair in (size, sums))
            self.notes.append(
                f"The total in {where} has {stated}, but the sum of {others} is {summed}. Check "
                "that no row is lost or mistyped."
            )
            return
        if word and not only_in_age and (is_large or words.TOTAL.appear_in(word)):
            self._ask([row], f"'{word}' may take in {others}, though it is not their sum.")
        self.worded.pop(row, None)
        if is_large and open_labels & self.keys and not self.columns.of("frequency"):
            self.notes.append(
                f"The animals of {where} are taken to be other than those of {others}, as the "
                "numbers do not add up. If it is a total, use --skip-lines."
            )

    def means(self) -> None:
        """Rows named "Mean" or "Media", if that is what their numbers are."""
        for position, texts in self.labels.items():
            names = set(filter(words.STATISTIC.is_all_of, set(texts)))
            for alike in self._alike(self.labels.keys() - {position}).values() if names else ():
                parts = [row for row in alike if texts[row] not in names and row not in self.totals]
                for row in (row for row in alike if texts[row] in names and len(parts) > 1):
                    is_mean = np.abs(self.sizes[parts].mean(axis=0) - self.sizes[row]).max() <= 0.5
                    if is_mean and self.sizes[parts, 0].std() and not self.is_asked_for[row]:
                        self.totals.add(row)

    def unmarked_rows(self) -> None:
        """Those that have a name like any other, such as that of a province among its districts."""
        free = self.labels.keys() - {*self.ranges, *self.columns.of("host", "test", "status")}
        hosts = self.columns.of("host")
        for varying in (*({position} for position in (*sorted(free), *hosts)), free):
            groups = [
                rows
                for alike in self._alike(self.labels.keys() - varying).values()
                if len(rows := [row for row in alike if row not in self.totals]) > 2
            ]
            matches = [sums for rows in groups if (sums := self._sums_among(rows))]
            if not matches or 2 * len(matches) < len(groups):
                continue
            parts_of = {row: parts for sums in matches for row, parts in sums.items()}
            if not (rows := sorted(row for row in parts_of if not self.is_asked_for[row])):
                continue
            chance = len(groups) * math.prod(map(self._chance, parts_of, parts_of.values()))
            finding = f"{self._lines(rows[:1])} is the sum of {self._lines(parts_of[rows[0]])}"
            if chance < _NO_CHANCE:
                self.totals.update(rows)
                self.notes.append(f"Though no word says so, {finding}; --keep-lines overrides.")
            elif chance < _SLIM_CHANCE:
                self._ask(rows, f"it is the sum of {self._lines(parts_of[rows[0]])}.")
            elif (note := f"Perhaps by chance, {finding}. It is read as data.") not in self.notes:
                self.notes.append(note)

    def _sums_among(self, rows: list[int]) -> dict[int, list[int]]:
        """One row that is the sum of the rest, or else a subtotal at one end of every run."""
        largest = max(rows, key=lambda row: self.sizes[row, 0])
        rest = [row for row in rows if row != largest]
        if self._adds_up(largest, rest):
            return {largest: rest}
        if subtotals := self._cut_into_runs(rows):
            return subtotals
        subtotals = self._cut_into_runs(rest)
        return subtotals | {largest: [*subtotals]} if self._adds_up(largest, [*subtotals]) else {}

    def _cut_into_runs(self, rows: list[int]) -> dict[int, list[int]]:
        for ordered in (rows, rows[::-1]):
            subtotals, start = {}, 0
            while start < len(ordered):
                head, *later = ordered[start : start + _LONGEST_RUN]
                length = int((self.sizes[later, 0].cumsum() <= self.sizes[head, 0]).sum())
                if not self._adds_up(head, later[:length]):
                    break
                subtotals[head], start = sorted(later[:length]), start + length + 1
            if start == len(ordered) and any(len(parts) > 1 for parts in subtotals.values()):
                return subtotals
        return {}

    def _chance(self, row: int, parts: list[int]) -> float:
        """Roughly, that another survey would match the sum. Round sizes match more often."""
        hosts, *others = self.sizes[row]
        step = math.gcd(*(round(size) for size in self.sizes[parts, 0]))
        return min(step / max(hosts, 1), 1) / math.sqrt(1 + 4 * max(min(others, default=1), 0))

    def _lines(self, rows: Iterable[int]) -> str:
        return self.origin.rows(sorted(set(self.line[list(rows)].tolist())))

    def _ask(self, rows: list[int], doubt: str) -> None:
        lines = lines_argument(self.line[rows].tolist())
        raise self.origin.error(
            self.line[rows[0]],
            f"{doubt} If it is a total, use --skip-lines {lines}. If it is of other animals, use "
            f"--keep-lines {lines}.",
        )
