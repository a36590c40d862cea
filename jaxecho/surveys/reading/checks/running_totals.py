"""Returns in which each period takes in the ones before it."""

import collections
import itertools
import re

from jaxecho.messages import Message
from jaxecho.surveys.reading import periods, values, words
from jaxecho.surveys.reading.columns import KEYS
from jaxecho.surveys.reading.interpret import TableReader
from jaxecho.surveys.reading.request import lines_argument


def check_running_totals(reader: TableReader) -> None:
    columns = reader.columns
    header = reader.header
    if not (sizes := columns.of("tested", "positive", "negative")):
        return
    subperiods = [*columns.of("month"), *columns.unused(header.like(words.PERIOD, words.AGE))]
    texts = [*(reader.body.headings[i] for i in sizes), *(text for _, text in reader.remarks)]
    signs = [*filter(words.says_cumulative, texts)]
    signs += [header.names[i] for i in subperiods if _start_together(columns.texts(i))]
    if not (signs and (times := subperiods or columns.of("year"))):
        return
    keys = {*columns.of(*KEYS), *columns.unused(header.like(words.PLACE))} - {*times}
    series = collections.defaultdict(list)
    for row, cells in enumerate(reader.body.whole_rows):
        series[tuple(values.plain(cells[i]) for i in keys)].append(row)
    hosts = reader.rough_hosts()
    pairs = [pair for rows in series.values() for pair in itertools.pairwise(rows)]
    rising = [earlier for earlier, later in pairs if hosts[earlier] <= hosts[later]]
    lines = set(reader.line[rising].tolist()) - reader.request.keep_lines
    if lines and 2 * len(rising) > len(pairs):
        skip = lines_argument(lines | reader.request.skip_lines)
        fields = {"sign": signs[0][:60], "skip": skip, "keep": lines_argument(lines)}
        raise reader.error(Message("table_checks.running_totals", **fields))


def _start_together(labels: list[str]) -> bool:
    """Whether periods share a start, as "Jan-Mar" and "Jan-Jun", or "6 months" and "9 months"."""
    spans = {span for label in set(labels) if (span := periods.part_named(label, "month"))}
    lengths = {
        match[1]
        for label in set(labels)
        if (match := re.fullmatch(r"(\d\d?) ?([^\W\d]{2,})\.?", label))
        and words.UNITS["months"].match_whole(match[2])
    }
    return len({start for start, _ in spans}) < len(spans) or len(lengths) > 1
