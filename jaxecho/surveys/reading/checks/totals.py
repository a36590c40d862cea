"""Rows that only add up other rows, in whichever column they say so, or if they do not."""

import collections
import functools
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from jaxecho.messages import Message, numeral
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.body import Body
from jaxecho.surveys.reading.checks import row_labels
from jaxecho.surveys.reading.checks.row_labels import contains
from jaxecho.surveys.reading.columns import SIZES, Columns
from jaxecho.surveys.reading.grid import BadRow
from jaxecho.surveys.reading.request import lines_argument

_HOSTS = words.DOG | words.SHEEP | words.OTHER_HOSTS
_PLAINLY_TOTAL = ("total", "subtotal", "sum", "gesamt", "toplam", "итого", "всего", "合计", "小计")
_NO_CHANCE = 1e-4
_SLIM_CHANCE = 0.02
_LONGEST_RUN = 2000
_MOST_GAPS = 200
_TOO_MANY_FOR_CHANCE = 20


def without_totals(columns: Columns, body: Body, origin: Origin) -> Body:
    are_groups = columns.are_groups
    if body.line.size < 2 or not (are_groups or _has_totals_of_hosts(columns, body)):
        return body
    search = _TotalsSearch(columns, body, origin)
    if are_groups:
        search.find_of_which_rows()
    search.find_marked_rows(only_worded=not are_groups)
    if are_groups:
        search.find_means()
        search.find_unmarked_rows()
    if search.totals:
        rows = origin.rows(list(dict.fromkeys(body.line[sorted(search.totals)].tolist())))
        search.notes.insert(0, Message("table_totals.skipped", rows=rows))
    return body.without(sorted(search.totals), search.notes)


def _has_totals_of_hosts(columns: Columns, body: Body) -> bool:
    """Whether single hosts have totals, as in rows for the liver, the lungs and their sum."""
    has_counts = columns.of("count") or columns.has_tallies_of_hosts
    if not has_counts or len(body.whole_rows) < body.line.size:
        return False
    named = (i for i in range(len(columns.header.names)) if not columns.is_numeric(i))
    texts = {str(cell) for position in named for cell in body.column(position)}
    return any(text.strip().casefold() in _PLAINLY_TOTAL for text in texts)


class _TotalsSearch:
    """Collects `totals`, the rows (numbered from 0) that add up others, which are their addends.

    A label is a cell that says which animals a row is of. It is open if it may stand for several
    values. `total_words` has the words, such as "Total", of the rows that have any.
    """

    def __init__(self, columns: Columns, body: Body, origin: Origin) -> None:
        self.columns = columns
        self.line = body.line
        self.origin = origin
        self.sizes = row_labels.sizes_of(columns, body)
        self.keys = row_labels.key_columns(columns)
        self.labels = row_labels.labels_of(columns, body)
        self.ranges = row_labels.ranges_of(columns, body, self.labels)
        self.is_forced = np.isin(body.line, list(columns.request.keep_lines))
        is_total = words.ALL_OR_TOTAL.appear_in
        is_worded = functools.cache(is_total if columns.of(*SIZES) else _PLAINLY_TOTAL.__contains__)
        self.total_words = {
            row: " ".join(named)
            for row, texts in enumerate(zip(*self.labels.values(), strict=True))
            if (named := list(filter(is_worded, texts))) and not self.is_forced[row]
        }
        self.totals: set[int] = set()
        self.notes: list[str] = []
        self._groups: dict[tuple[int, ...], dict[tuple[str, ...], list[int]]] = {}

    def find_of_which_rows(self) -> None:
        """A row is a total if the rows under it that open with "of which" add up to it."""
        says_of_which = functools.cache(words.says_of_which)
        rows = enumerate(zip(*self.labels.values(), strict=True))
        marked = {row for row, texts in rows if any(map(says_of_which, texts))}
        doubtful = []
        covered = set[int]()
        for row in sorted(marked - {0}):
            if row in covered or self.is_forced[row]:
                continue
            run = self._runs(row - 1, list(range(row, self.line.size)))[1]
            if row - 1 not in marked and self._adds_up(row - 1, run):
                self.totals.update([] if self.is_forced[row - 1] else [row - 1])
                covered.update(run)
            else:
                doubtful.append(row)
        if doubtful:
            lines = lines_argument(self.line[doubtful].tolist())
            raise BadRow(self.line[doubtful[0]], Message("table_totals.of_which", lines=lines))

    def find_marked_rows(self, only_worded: bool) -> None:
        """Test the rows with a word such as "Total", an empty label, or a range holding others."""
        open_labels = self._open_labels()
        rows = [row for row in open_labels if row in self.total_words or not only_worded]
        rows = [row for row in rows if row not in self.totals]
        # A row that only equals one other is its total only where such rows add up several.
        summing = [open_labels[row] for row in rows if self._sums_several(row, open_labels[row])]
        for row in sorted(rows, key=lambda row: len(open_labels[row])):
            fixed = self.labels.keys() - open_labels[row]
            fewest = 1 if row in self.total_words else 2
            addends = self._addends(row, fixed, open_labels[row])
            wider = self._addends(row, fixed & self.keys, open_labels[row])
            runs = self._runs(row, wider) if row in self.total_words else []
            is_informative = self.sizes[row, 0] >= _TOO_MANY_FOR_CHANCE and self.sizes[row].all()
            matches = [run for run in (addends, wider, *runs) if run and self._adds_up(row, run)]
            is_usual = is_informative and open_labels[row] in summing
            if any(len(match) >= fewest or is_usual for match in matches):
                self.totals.add(row)
            elif matches and is_informative:
                fields = self._described(row, matches[0])
                self.notes.append(Message("table_totals.equal_rows", **fields))
            elif len(addends := addends or wider) >= fewest:
                self._judge_mismatch(row, addends, open_labels[row])
            elif row in self.total_words and self._is_summed_in_every_column(row, fixed):
                self.totals.add(row)
            else:
                self.total_words.pop(row, None)

    def _sums_several(self, row: int, open_labels: set[int]) -> bool:
        fixed = self.labels.keys() - open_labels
        options = (self._addends(row, labels, open_labels) for labels in (fixed, fixed & self.keys))
        return any(len(addends) > 1 and self._adds_up(row, addends) for addends in options)

    def _is_summed_in_every_column(self, row: int, fixed: set[int]) -> bool:
        """A sum that was dragged across a sheet adds up the ages too, and any subtotals."""
        fixed = fixed & set(self.columns.of("year", "host", "place"))
        others = [other for other in self._rows_like(row, fixed) if other != row]
        addends = [other for other in others if other not in self.totals]
        return bool(addends) and (self._adds_up(row, addends) or self._adds_up(row, others))

    def _open_labels(self) -> dict[int, set[int]]:
        """For each marked row, the columns in which it may stand for several values."""
        open_labels: dict[int, set[int]] = collections.defaultdict(set)
        for position, texts in self.labels.items():
            ranges = self.ranges.get(position, {})
            bands = (text for text, (low, high) in ranges.items() if low < high)
            wide = {text for text in bands if any(contains(ranges, text, t) for t in ranges)}
            if position in self.columns.of("year", "month"):  # such as "Annual"
                wide |= set(texts) - ranges.keys() - {""}
            elif not ranges:  # such as "M+F"
                wide |= {text for text in set(texts) if re.search(r"\w ?[+&] ?\w", text)}
            if position in self.keys or texts.count("") <= min(len(texts) / 2, _MOST_GAPS):
                wide |= {""} if any(texts) else set()
            usual = {text for row, text in enumerate(texts) if row not in self.total_words}
            usual = (usual - {""}) | ranges.keys()
            for row, text in enumerate(texts):
                is_new = row in self.total_words and not (text in usual or _HOSTS.match_whole(text))
                if (text in wide or is_new) and not self.is_forced[row]:
                    open_labels[row].add(position)
        return open_labels

    def _rows_like(self, row: int, positions: set[int]) -> list[int]:
        return self._grouped_by(positions)[tuple(self.labels[i][row] for i in sorted(positions))]

    def _grouped_by(self, positions: Iterable[int]) -> dict[tuple[str, ...], list[int]]:
        if (positions := tuple(sorted(positions))) not in self._groups:
            groups = self._groups[positions] = collections.defaultdict(list)
            for row in range(self.line.size):
                groups[tuple(self.labels[i][row] for i in positions)].append(row)
        return self._groups[positions]

    def _addends(self, row: int, fixed: set[int], open_labels: set[int]) -> list[int]:
        """The rows that agree with it where it is fixed, and lie within it where it is open."""
        pairs = [(self.labels[i], self.ranges.get(i, {})) for i in open_labels]
        most = None if row in self.total_words else _LONGEST_RUN
        return [
            other
            for other in self._rows_like(row, fixed)[:most]
            if other not in self.totals
            and other not in self.total_words
            and any(texts[other] != texts[row] for texts, _ in pairs)
            and all(
                texts[row] not in ranges
                or texts[other] == texts[row]
                or contains(ranges, texts[row], texts[other])
                for texts, ranges in pairs
            )
        ]

    def _runs(self, row: int, addends: list[int]) -> list[list[int]]:
        """The rows straight above it, and straight below, that first reach its size."""
        runs = [[n for n in reversed(addends) if n < row], [n for n in addends if n > row]]
        reached = (self.sizes[run, 0].cumsum() <= self.sizes[row, 0] + 1e-9 for run in runs)
        return [run[: mask.sum()] for run, mask in zip(runs, reached, strict=True)]

    def _adds_up(self, row: int, addends: Sequence[int]) -> bool:
        sums = self.sizes[list(addends)].sum(axis=0)
        is_informative = bool(sums.any()) or row in self.total_words
        return is_informative and np.allclose(sums, self.sizes[row], rtol=1e-12, atol=1e-9)

    def _judge_mismatch(self, row: int, addends: list[int], open_labels: set[int]) -> None:
        """Skip, read or ask about a marked row that is not the sum of its addends."""
        word = self.total_words.get(row, "")
        size = self.sizes[row]
        sums = self.sizes[addends].sum(axis=0)
        fields = self._described(row, addends)
        is_large = size[0] >= 0.9 * sums[0]
        only_in_age = open_labels <= set(self.columns.of("age"))
        if words.TOTAL.appear_in(word) and (is_large or words.TOTAL.match_whole(word)):
            if size[0] < self.sizes[addends, 0].max() and not self.columns.request.where:
                self._ask([row], Message("table_totals.less_than_addend", word=word, **fields))
            self.totals.add(row)
            fields["stated"] = [numeral(number, ",.10g") for number in size]
            fields["summed"] = [numeral(number, ",.10g") for number in sums]
            self.notes.append(Message("table_totals.wrong_sum", **fields))
            return
        if word and not only_in_age and (is_large or words.TOTAL.appear_in(word)):
            self._ask([row], Message("table_totals.may_include", word=word, **fields))
        self.total_words.pop(row, None)
        if is_large and open_labels & self.keys and not self.columns.of("frequency"):
            self.notes.append(Message("table_totals.other_animals", **fields))

    def find_means(self) -> None:
        """Rows named "Mean" or "Media" count as totals, if they are the mean of the others."""
        for position, texts in self.labels.items():
            if not (names := set(filter(words.STATISTIC.match_whole, set(texts)))):
                continue
            for alike in self._grouped_by(self.labels.keys() - {position}).values():
                rest = [row for row in alike if texts[row] not in names and row not in self.totals]
                for row in (row for row in alike if texts[row] in names and len(rest) > 1):
                    is_mean = np.abs(self.sizes[rest].mean(axis=0) - self.sizes[row]).max() <= 0.5
                    if is_mean and self.sizes[rest, 0].std() and not self.is_forced[row]:
                        self.totals.add(row)

    def find_unmarked_rows(self) -> None:
        """Find totals with ordinary names, such as that of a province among its districts."""
        free = self.labels.keys() - {*self.ranges, *self.columns.of("host", "test", "status")}
        hosts = self.columns.of("host")
        for varying in (*({position} for position in (*sorted(free), *hosts)), free):
            groups = [
                rows
                for alike in self._grouped_by(self.labels.keys() - varying).values()
                if len(rows := [row for row in alike if row not in self.totals]) > 2
            ]
            matches = [sums for rows in groups if (sums := self._sums_among(rows))]
            if not matches or 2 * len(matches) < len(groups):
                continue
            addends_of = {row: addends for sums in matches for row, addends in sums.items()}
            if not (rows := sorted(row for row in addends_of if not self.is_forced[row])):
                continue
            chance = len(groups) * math.prod(map(self._chance, addends_of, addends_of.values()))
            fields = self._described(rows[0], addends_of[rows[0]])
            if chance < _NO_CHANCE:
                self.totals.update(rows)
                self.notes.append(Message("table_totals.unmarked", **fields))
            elif chance < _SLIM_CHANCE:
                self._ask(rows, Message("table_totals.is_sum", **fields))
            elif (note := Message("table_totals.by_chance", **fields)) not in self.notes:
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
            subtotals = {}
            start = 0
            while start < len(ordered):
                head, *later = ordered[start : start + _LONGEST_RUN]
                length = int((self.sizes[later, 0].cumsum() <= self.sizes[head, 0]).sum())
                if not self._adds_up(head, later[:length]):
                    break
                subtotals[head] = sorted(later[:length])
                start += length + 1
            if start == len(ordered) and any(len(addends) > 1 for addends in subtotals.values()):
                return subtotals
        return {}

    def _chance(self, row: int, addends: list[int]) -> float:
        """The rough probability of matching the sum by chance. Round sizes match more often."""
        hosts, *others = self.sizes[row]
        step = math.gcd(*(round(size) for size in self.sizes[addends, 0]))
        return min(step / max(hosts, 1), 1) / math.sqrt(1 + 4 * max(min(others, default=1), 0))

    def _described(self, row: int, addends: list[int]) -> dict[str, object]:
        """The fields with which a message names a row and its addends."""
        lines = sorted(set(self.line[addends].tolist()))
        return {"row": self.origin.rows([int(self.line[row])]), "others": self.origin.rows(lines)}

    def _ask(self, rows: list[int], doubt: str) -> None:
        lines = lines_argument(self.line[rows].tolist())
        raise BadRow(self.line[rows[0]], Message("table_totals.in_doubt", doubt=doubt, lines=lines))
