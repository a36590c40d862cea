"""Tell the rows of data from titles, comments, repeated headers, summaries and footnotes."""

import collections
import functools
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from jaxecho.errors import InputError
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.columns import LABELS, SIZES, Columns
from jaxecho.surveys.reading.values import clean, is_missing, is_numeric, result_in_words

_SUMMARY_START = frozenset(word[:2] for word in (*words.SUMMARY.words, "grand", "общий"))
_OF_A_SUMMARY = (
    words.SUMMARY
    | words.ALL
    | words.AGE
    | words.COUNT
    | words.ANIMALS
    | words.Words("of per the value values de del por se общий grand general")
)
_ALSO_PLACES = ("soma", "somme", "suma")
_TOTALS_OR_NOTES = "Skipped as totals or notes"


class Sorter:
    """It keeps the reason for every row that it passes over, but for blank ones."""

    def __init__(self, columns: Columns, origin: Origin) -> None:
        self.header, self.request, self.origin = columns.header, columns.request, origin
        self.values = [at for role, at in columns.roles if role not in LABELS]
        self.ages, self.first_value = columns.of("age")[:1], self.values[0]
        self.sizes, self.outcomes = columns.of(*SIZES), columns.of(*SIZES, "count", "status")
        self.outcomes, self.number = self.outcomes or self.values, columns.number
        self.has_signs = bool(columns.of("status"))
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
            self.skipped["Left out by --skip-lines"].append(line)
            return False
        if not first:
            return False
        opening = first[:2].lower()
        maybe_summary = opening in _SUMMARY_START or not opening.isascii()
        value = cells[self.first_value] if self.first_value < len(cells) else ""
        has_value = bool(re.search(r"\d", str(value)))
        if len(cells) == len(self.names) and has_value and not maybe_summary and first[0] != "#":
            return True
        is_asked_for = line in self.request.keep_lines
        if not is_asked_for and (reason := self._reason_to_skip(line, cells, first, rows_before)):
            self.skipped[reason].append(line)
            if reason == _TOTALS_OR_NOTES and not any(map(is_numeric, cells)):
                self.footnotes.append((line, " ".join(map(str, cells)).strip()))
            return False
        self._check_width(line, cells)
        return True

    def _reason_to_skip(
        self, line: int, cells: Sequence[object], first: str, rows_before: int
    ) -> str | None:
        texts = [clean(cell) for cell in cells]
        value_texts = _at(texts, self.values)
        complete = all(re.search(r"\d", text) for text in value_texts) and len(value_texts[0]) < 20
        is_comment = re.match(r"#(?!\d|n/|н/|[a-z/0]+[!?]$)|//|```", first.lower()) is not None
        if texts[-len(self.names) :] == self.names:
            return "Skipped as the header again"
        if is_comment and not (complete and self.first_value):
            return "Skipped as comments"
        if rows_before == 0 and self._gives_units(texts):
            return "Read as part of the header"
        if self._is_summary(line, texts, first, rows_before):
            return _TOTALS_OR_NOTES
        filled = [cell for cell in cells if str(cell).strip()]
        is_prose = not is_missing(first) and re.search(
            r"[^\W\d]{3,}[ :]", first + (" " if self.first_value == 0 else "")
        )
        has_number = any(re.fullmatch(r"[\d.,]+", str(cell).strip()) for cell in filled)
        if is_prose and not has_number and (len(filled) == 1 or len(cells) != len(self.names)):
            objection = f"'{first[:40]}' is not a row of the table. Remove it, or start it with #."
            self.only_at_foot.append((line, rows_before, objection))
            return _TOTALS_OR_NOTES
        return None

    def _gives_units(self, texts: list[str]) -> bool:
        if any(re.search(r"\d", re.sub(r"^[(\[].*000.*[)\]]$", "", text)) for text in texts):
            return False
        of_age = "".join(_at(texts, self.ages))
        units = [unit for unit, names in words.UNITS.items() if names.is_all_of(of_age)]
        are_units = all(re.fullmatch(r"[-:=]{3,}|[(\[].+[)\]]|", text) for text in texts)
        are_units |= not {"%", "‰"}.isdisjoint(texts)
        is_blank = not self.has_signs and set(texts) <= {"", "-"}
        if not (units or are_units or is_blank):
            return False
        self.unit = units[0] if units else self.unit
        for position, text in enumerate(texts[: len(self.headings)]):
            self.headings[position] += f" {text}"
        return True

    def _is_summary(self, line: int, texts: list[str], first: str, rows_before: int) -> bool:
        value_texts = _at(texts, self.values)
        label = value_texts[0] if words.SUMMARY.appear_in(value_texts[0]) else first
        if not words.SUMMARY.appear_in(label):
            return False
        is_total = words.TOTAL.appear_in(label)
        if is_total and self.sizes and all(re.match(r"\d", t) for t in _at(texts, self.sizes)):
            return False  # it is checked against the rows that it should add up
        if label == value_texts[0]:
            return True
        is_only_summary = _is_only_summary(label)
        if not (all(value_texts) and self._has_whole_outcomes(texts)):
            is_fraction = re.search(r"\d[.,]\d", "".join(_at(texts, self.outcomes)))
            return is_total or is_only_summary or bool(is_fraction)
        outcome = _at(texts, self.outcomes)[0]
        is_repeated = label in self._labels_of_several_rows and not (
            is_only_summary and is_total and clean(label) not in _ALSO_PLACES
        )
        if is_repeated or result_in_words(outcome) is not None or not (is_total or is_only_summary):
            self.names_read_as_data.add(label)
            return False
        choice = f"If it is one, use --skip-lines {line}. If it is a name, use --keep-lines {line}."
        if not self._summarises_the_rest(outcome):
            raise self.origin.error(
                line, f"'{first}' looks like a total, but is not that of all the rows. {choice}"
            )
        objection = f"'{first}' looks like a total, but more data follows. {choice}"
        self.only_at_foot.append((line, rows_before, objection))
        return True

    def _has_whole_outcomes(self, texts: Sequence[str]) -> bool:
        return all(t and not re.search(r"\d[.,]\d*[1-9]", t) for t in _at(texts, self.outcomes))

    def _rows_with_labels(self) -> Iterator[tuple[str, Sequence[object]]]:
        """Each row, with its first cell if that holds a word for a summary, or else with ""."""
        is_summary = functools.cache(words.SUMMARY.appear_in)
        for _, cells in itertools.islice(self.header.grid.rows(), self.header.skip, None):
            yield (label if is_summary(label := _first_text(cells)) else ""), cells

    @functools.cached_property
    def _labels_of_several_rows(self) -> set[str]:
        """Such as "Media" for a middling altitude. Means would not all be whole numbers."""
        whole: dict[str, list[bool]] = collections.defaultdict(list)
        for label, cells in self._rows_with_labels():
            if label:
                whole[label].append(self._has_whole_outcomes([clean(cell) for cell in cells]))
        return {label for label, rows in whole.items() if len(rows) > 1 and all(rows)}

    def _summarises_the_rest(self, outcome: str) -> bool:
        number, position = functools.cache(self.number), self.outcomes[0]
        rest = np.array(
            [
                number(str(cells[position]))
                for label, cells in self._rows_with_labels()
                if not label and position < len(cells)
            ]
        )
        if not (rest := rest[np.isfinite(rest)]).size:
            return True
        summaries = [rest.sum(), rest.mean(), rest.std(), *np.quantile(rest, [0, 0.5, 1])]
        return not (np.abs(np.array(summaries) - number(outcome)) > 0.6).all()

    def _check_width(self, line: int, cells: Sequence[object]) -> None:
        width, separator = len(self.names), self.header.grid.separator
        extra = any(str(cell).strip() for cell in cells[width:])
        if extra or (separator == " " and len(cells) != width):
            remedy = "If a number or a note holds a comma, put it in quotation marks."
            raise self.origin.error(
                line,
                f"it has {len(cells)} cells but the header has {width}. "
                + (remedy if separator == "," else "Fill each cell, with NA if need be."),
            )

    def finish(self, rows: int) -> list[str]:
        """The notes that account for the rows that are not data."""
        for line, rows_before, objection in self.only_at_foot:
            if rows_before < rows:
                raise self.origin.error(line, objection)
        titles = [line for line, _ in self.header.above]
        for line in self.request.skip_lines.difference(titles, *self.skipped.values()):
            raise InputError(f"it has no {self.origin.row_word} {line} of data for --skip-lines.")
        reasons = ({"Passed over above the header": titles} if titles else {}) | self.skipped
        return [f"{reason}: {self.origin.rows(lines)}." for reason, lines in reasons.items()] + [
            f"'{name}' is read as a name. If its rows are summaries, use --skip-lines."
            for name in sorted(self.names_read_as_data)
        ]


def _first_text(cells: Sequence[object]) -> str:
    return next((text for cell in cells if (text := str(cell).strip())), "")


def _at(texts: Sequence[str], positions: Sequence[int]) -> list[str]:
    return [texts[at] if at < len(texts) else "" for at in positions]


def _is_only_summary(label: str) -> bool:
    """ "Mean age" is, and "Media Loma" is not."""
    return all(map(_OF_A_SUMMARY.appear_in, words.normalise(label).split()))
