"""What a table of groups says of each row: the labels of its animals, and its numbers."""

import functools
import math

import numpy as np

from jaxecho.surveys.reading import periods, values, words
from jaxecho.surveys.reading.body import Body
from jaxecho.surveys.reading.columns import KEYS, SIZES, Columns

Range = tuple[float, float]


def summed_columns(columns: Columns) -> list[int]:
    return columns.of(*SIZES) or columns.of("count")


def sizes_of(columns: Columns, body: Body) -> np.ndarray:
    """By row, the numbers that a total adds up. The largest comes first."""
    number = functools.cache(columns.number)
    sizes = []
    for position in summed_columns(columns):
        texts = list(map(str, body.column(position)))
        if position in columns.of("fraction"):
            pairs = [values.fraction(text) or ("", "") for text in texts]
            sizes += [list(map(number, side)) for side in zip(*pairs, strict=True)]
        else:
            sizes.append([number(text) for text in texts])
    table = np.nan_to_num(np.array(sizes).T, posinf=0, neginf=0)
    return table[:, np.argsort(-table.sum(axis=0), kind="stable")]


def key_columns(columns: Columns) -> set[int]:
    return set(columns.of(*KEYS, "host_id")) - set(summed_columns(columns))


def labels_of(columns: Columns, body: Body) -> dict[int, list[str]]:
    """Each row's label, by column. An unused column counts if it has text or few values."""
    keys = key_columns(columns)
    measured = {i for role, i in columns.roles if role != "covariate"} - keys
    plain = functools.cache(values.plain)
    labels = {}
    for position in range(len(columns.header.names)):
        texts = [plain(str(cell)) for cell in body.column(position)]
        texts = ["" if text in words.MISSING else text for text in texts]
        is_few = 2 * len(set(texts) - {""}) <= len(texts)
        is_text = not columns.is_numeric(position)
        is_named = any(map(words.ALL_OR_TOTAL.appear_in, set(texts)))
        if position in keys or (position not in measured and (is_few or is_text or is_named)):
            labels[position] = texts
    for lower, upper in zip(columns.of("age"), columns.of("age_upper"), strict=False):
        ends = zip(labels[lower], labels.pop(upper), strict=True)
        labels[lower] = [f"{a}-{b}" if b else f"{a}+" if a[:1].isdecimal() else a for a, b in ends]
    return labels


def ranges_of(
    columns: Columns, body: Body, labels: dict[int, list[str]]
) -> dict[int, dict[str, Range]]:
    """For the columns of times, ages and counts: the ends of each label that has them."""
    ranges: dict[int, dict[str, Range]] = {}
    for role, position in columns.roles:
        if not (texts := set(labels.get(position, ()))):
            continue
        if role == "year":
            reader = periods.PeriodReader(body.column(position), columns.request.date_order)
            ranges[position] = {t: p[:2] for t in texts if (p := reader.read_or_none(t))}
        elif role == "month":
            reader = periods.PeriodReader(texts, "ym")
            spans = {t: periods.part_named(t, "month") or reader.read_or_none(t) for t in texts}
            ranges[position] = {text: (span[0], span[1]) for text, span in spans.items() if span}
        elif role in ("age", "count", "days_since_dosing"):
            ranges[position] = {t: ends for t in texts if (ends := _range_of(t))}
    return ranges


def _range_of(text: str) -> Range | None:
    try:
        span = values.cell_range(text, ".,"["," in text])
        return None if span is None else values.age_range(span, "years", False, math.inf)
    except values.BadCell:
        return None


def contains(ranges: dict[str, Range], wide: str, narrow: str) -> bool:
    """Whether the range of the label `wide` strictly contains that of `narrow`."""
    if narrow not in ranges or ranges[wide] == ranges[narrow]:
        return False
    return ranges[wide][0] <= ranges[narrow][0] and ranges[narrow][1] <= ranges[wide][1]
