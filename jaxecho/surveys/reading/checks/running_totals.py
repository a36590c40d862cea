"""Returns in which each period takes in the ones before it."""

import collections
import itertools
import re

from jaxecho.errors import InputError
from jaxecho.surveys.reading import periods, values, words
from jaxecho.surveys.reading.columns import KEYS
from jaxecho.surveys.reading.interpret import Interpreter
from jaxecho.surveys.reading.request import lines_argument


def check_running_totals(reader: Interpreter) -> None:
    columns, header = reader.columns, reader.header
    if not (sizes := columns.of("tested", "positive", "negative")):
        return
    parts = [*columns.of("month"), *columns.unused(header.like(words.PERIOD, words.AGE))]
    texts = [*(reader.body.headings[at] for at in sizes), *(text for _, text in reader.remarks)]
    signs = [*filter(words.says_cumulative, texts)]
    signs += [header.names[at] for at in parts if _start_together(columns.texts(at))]
    if not (signs and (times := parts or columns.of("year"))):
        return
    keys = {*columns.of(*KEYS), *columns.unused(header.like(words.PLACE))} - {*times}
    series = collections.defaultdict(list)
    for row, cells in enumerate(reader.body.whole_rows):
        series[tuple(values.plain(cells[at]) for at in keys)].append(row)
    hosts = reader.rough_hosts()
    pairs = [pair for rows in series.values() for pair in itertools.pairwise(rows)]
    rising = [earlier for earlier, later in pairs if hosts[earlier] <= hosts[later]]
    lines = set(reader.line[rising].tolist()) - reader.request.keep_lines
    if lines and 2 * len(rising) > len(pairs):
        raise InputError(
            f"{reader.origin.source}: '{signs[0][:60]}' suggests running totals, which count the "
            "same animals again in each row. Give each period its own numbers, or keep only the "
            f"last with --skip-lines {lines_argument(lines | reader.request.skip_lines)}. If each "
            f"row is of other animals, use --keep-lines {lines_argument(lines)}."
        )


def _start_together(labels: list[str]) -> bool:
    """As "Jan-Mar" and "Jan-Jun" do, or "6 months" and "9 months"."""
    spans = {part for label in set(labels) if (part := periods.part_named(label, "month"))}
    lengths = {
        match[1]
        for label in set(labels)
        if (match := re.fullmatch(r"(\d\d?) ?([^\W\d]{2,})\.?", label))
        and words.UNITS["months"].is_all_of(match[2])
    }
    return len({start for start, _ in spans}) < len(spans) or len(lengths) > 1
