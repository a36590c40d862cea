"""Tell the rows of data from titles, comments, repeated headers, summaries and footnotes."""

import collections
import functools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.columns import LABELS, SIZES, Columns
from jaxecho.surveys.reading.grid import BadRow
from jaxecho.surveys.reading.values import clean, is_missing, is_numeric, result_in_words

_SUMMARY_START = frozenset(word[:2] for word in (*words.SUMMARY.words, "grand", "общий"))
_OF_A_SUMMARY = words.SUMMARY | words.ALL | words.AGE | words.COUNT | words.ANIMALS
_OF_A_SUMMARY |= words.Words("of per the value values de del por se общий grand general")
_ALSO_PLACES = ("soma", "somme", "suma")


class RowClassifier:
    """Decides which rows are data, and remembers why it skipped any that are not blank."""

    def __init__(self, columns: Columns) -> None:
        self.header = columns.header
        self.request = columns.request
        self.number = columns.number
        self.values = [i for role, i in columns.roles if role not in LABELS]
        self.ages = columns.of("age")[:1]
        self.sizes = columns.of(*SIZES)
        self.outcomes = columns.of(*SIZES, "count", "status") or self.values
        self.has_statuses = bool(columns.of("status"))
        self.names = [clean(name) for name in self.header.names]
        self.headings = list(self.header.names)
        self.unit: str | None = None
        self.skipped: dict[str, list[int]] = collections.defaultdict(list)
        self.footnotes: list[tuple[int, str]] = []
        self.names_read_as_data: set[str] = set()
        self.only_at_foot: list[tuple[int, int, str]] = []
        """Rows that may be skipped only if no data follows: line, rows before, and objection."""

    def is_data(self, line: int, cells: Sequence[object], rows_before: int) -> bool:
        first = _first_text(cells)
        if line in self.request.skip_lines:
            self.skipped["on_request"].append(line)
            return False
        if not first:
            return False
        opening = first[:2].lower()
        maybe_summary = opening in _SUMMARY_START or not opening.isascii()
        value = cells[self.values[0]] if self.values[0] < len(cells) else ""
        has_value = bool(re.search(r"\d", str(value)))
        if len(cells) == len(self.names) and has_value and not maybe_summary and first[0] != "#":
            return True
        is_forced = line in self.request.keep_lines
        if not is_forced and (reason := self._reason_to_skip(line, cells, first, rows_before)):
            self.skipped[reason].append(line)
            if reason == "total_or_note" and not any(map(is_numeric, cells)):
                self.footnotes.append((line, " ".join(map(str, cells)).strip()))
            return False
        self._check_width(line, cells)
        return True

    def _reason_to_skip(
        self, line: int, cells: Sequence[object], first: str, rows_before: int
    ) -> str | None:
        texts = [clean(cell) for cell in cells]
        value_texts = _pick(texts, self.values)
        complete = all(re.search(r"\d", text) for text in value_texts) and len(value_texts[0]) < 20
        is_comment = re.match(r"#(?!\d|n/|н/|[a-z/0]+[!?]$)|//|```", first.lower()) is not None
        if texts[-len(self.names) :] == self.names:
            return "repeated_header"
        if is_comment and not (complete and self.values[0]):
            return "comment"
        if rows_before == 0 and self._gives_units(texts):
            return "units"
        if self._is_summary(line, texts, first, rows_before):
            return "total_or_note"
        filled = [cell for cell in cells if str(cell).strip()]
        padded = first + (" " if self.values[0] == 0 else "")
        is_prose = not is_missing(first) and re.search(r"[^\W\d]{3,}[ :]", padded)
        has_number = any(re.fullmatch(r"[\d.,]+", str(cell).strip()) for cell in filled)
        if is_prose and not has_number and (len(filled) == 1 or len(cells) != len(self.names)):
            objection = Message("table_rows.stray_text", text=first[:40])
            self.only_at_foot.append((line, rows_before, objection))
            return "total_or_note"
        return None

    def _gives_units(self, texts: list[str]) -> bool:
        if any(re.search(r"\d", re.sub(r"^[(\[].*000.*[)\]]$", "", text)) for text in texts):
            return False
        under_age = "".join(_pick(texts, self.ages))
        units = [unit for unit, names in words.UNITS.items() if names.match_whole(under_age)]
        are_units = all(re.fullmatch(r"[-:=]{3,}|[(\[].+[)\]]|", text) for text in texts)
        are_units |= not {"%", "‰"}.isdisjoint(texts)
        is_blank = not self.has_statuses and set(texts) <= {"", "-"}
        if not (units or are_units or is_blank):
            return False
        self.unit = units[0] if units else self.unit
        for position, text in enumerate(texts[: len(self.headings)]):
            self.headings[position] += f" {text}"
        return True

    def _is_summary(self, line: int, texts: list[str], first: str, rows_before: int) -> bool:
        value_texts = _pick(texts, self.values)
        label = value_texts[0] if words.SUMMARY.appear_in(value_texts[0]) else first
        if not words.SUMMARY.appear_in(label):
            return False
        is_total = words.TOTAL.appear_in(label)
        if is_total and self.sizes and all(re.match(r"\d", t) for t in _pick(texts, self.sizes)):
            return False  # it is checked against the rows that it should add up
        if label == value_texts[0]:
            return True
        # "Mean age" has only words for summaries, and "Media Loma" has not.
        is_only_summary = all(map(_OF_A_SUMMARY.appear_in, words.normalise(label).split()))
        if not (all(value_texts) and self._has_whole_outcomes(texts)):
            is_fraction = re.search(r"\d[.,]\d", "".join(_pick(texts, self.outcomes)))
            return is_total or is_only_summary or bool(is_fraction)
        outcome = _pick(texts, self.outcomes)[0]
        is_plain_total = is_only_summary and is_total and clean(label) not in _ALSO_PLACES
        is_repeated = label in self._labels_of_several_rows and not is_plain_total
        if is_repeated or result_in_words(outcome) is not None or not (is_total or is_only_summary):
            self.names_read_as_data.add(label)
            return False
        if not self._summarises_the_rest(outcome):
            raise BadRow(line, Message("table_rows.partial_total", text=first, line=line))
        objection = Message("table_rows.total_before_data", text=first, line=line)
        self.only_at_foot.append((line, rows_before, objection))
        return True

    def _has_whole_outcomes(self, texts: Sequence[str]) -> bool:
        return all(t and not re.search(r"\d[.,]\d*[1-9]", t) for t in _pick(texts, self.outcomes))

    def _rows_with_labels(self) -> Iterator[tuple[str, Sequence[object]]]:
        """Each row, with its first cell if that holds a word for a summary, or else with ""."""
        is_summary = functools.cache(words.SUMMARY.appear_in)
        for _, cells in self.header.rows_below():
            yield (label if is_summary(label := _first_text(cells)) else ""), cells

    @functools.cached_property
    def _labels_of_several_rows(self) -> set[str]:
        """Summary words that are names, as "Media" for an altitude: means are seldom all whole."""
        whole: dict[str, list[bool]] = collections.defaultdict(list)
        for label, cells in self._rows_with_labels():
            if label:
                whole[label].append(self._has_whole_outcomes([clean(cell) for cell in cells]))
        return {label for label, rows in whole.items() if len(rows) > 1 and all(rows)}

    def _summarises_the_rest(self, outcome: str) -> bool:
        """Whether this outcome is the other rows' sum, mean, spread, median or extreme."""
        number = functools.cache(self.number)
        column = self.outcomes[0]
        rows = (cells for label, cells in self._rows_with_labels() if not label)
        rest = np.array([number(str(cells[column])) for cells in rows if column < len(cells)])
        if not (rest := rest[np.isfinite(rest)]).size:
            return True
        summaries = [rest.sum(), rest.mean(), rest.std(), *np.quantile(rest, [0, 0.5, 1])]
        return not (np.abs(np.array(summaries) - number(outcome)) > 0.6).all()

    def _check_width(self, line: int, cells: Sequence[object]) -> None:
        width = len(self.names)
        separator = self.header.grid.separator
        extra = any(str(cell).strip() for cell in cells[width:])
        if extra or (separator == " " and len(cells) != width):
            code = "table_rows.too_many_commas" if separator == "," else "table_rows.wrong_width"
            raise BadRow(line, Message(code, cells=len(cells), width=width))

    def finish(self, rows: int, origin: Origin) -> list[str]:
        """The notes that account for the rows that are not data."""
        for line, rows_before, objection in self.only_at_foot:
            if rows_before < rows:
                raise BadRow(line, objection)
        titles = [line for line, _ in self.header.above]
        for line in self.request.skip_lines.difference(titles, *self.skipped.values()):
            raise InputError(Message(f"table_rows.no_{origin.row_word}_to_skip", number=line))
        reasons = ({"title": titles} if titles else {}) | self.skipped
        notes = [
            Message(f"table_rows.skipped_{reason}", rows=origin.rows(lines))
            for reason, lines in reasons.items()
        ]
        names = sorted(self.names_read_as_data)
        return [*notes, *(Message("table_rows.read_as_name", name=name) for name in names)]


def _first_text(cells: Sequence[object]) -> str:
    return next((text for cell in cells if (text := str(cell).strip())), "")


def _pick(texts: Sequence[str], positions: Sequence[int]) -> list[str]:
    return [texts[i] if i < len(texts) else "" for i in positions]
