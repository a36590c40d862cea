"""Animals that are counted more than once: by repeated rows, by a column, or in running totals."""

import collections
import functools
import itertools
import re
from collections.abc import Sequence

from jaxecho.messages import Message, listed
from jaxecho.surveys.reading import periods, values, words
from jaxecho.surveys.reading.columns import KEYS, SIZES
from jaxecho.surveys.reading.identities import is_identity
from jaxecho.surveys.reading.interpret import TableReader
from jaxecho.surveys.reading.request import lines_argument

_TOO_MANY_FOR_CHANCE = 20
_FEWEST_IN_A_BLOCK_OF_HOSTS = 8
_LARGEST_QUOTA = 500
_MOST_LEVELS = 60


def check_repeated_rows(reader: TableReader) -> None:
    columns = reader.columns
    are_groups = columns.are_groups
    rows = [tuple(map(str, row)) for row in reader.body.whole_rows]
    if are_groups:  # a row's serial number is new each time that it is pasted
        compared = [i for i in range(len(columns.header.names)) if not _is_serial(reader, i)]
        plain = functools.cache(_plain_words)
        rows = [tuple(plain(row[i]) for i in compared) for row in rows]
    first_seen: dict[tuple[str, ...], int] = {}
    original_of = {
        n: earlier
        for n, row in enumerate(rows)
        if (earlier := first_seen.setdefault(row, n)) != n
        and reader.line[n] not in reader.request.keep_lines
    }
    if not are_groups and not any(is_identity(columns, i) for i in columns.others()):
        half = len(rows) // 2
        is_doubled = rows[:half] == rows[half:] and len(first_seen) >= _FEWEST_IN_A_BLOCK_OF_HOSTS
        original_of = {n: n - half for n in original_of if is_doubled and n >= half}
    if not original_of:
        return
    copies = reader.line[list(original_of)].tolist()
    originals = sorted(set(reader.line[list(original_of.values())].tolist()))
    rows_named = {"copies": reader.origin.rows(copies), "originals": reader.origin.rows(originals)}
    finding = Message("table_checks.repetition", count=len(copies), **rows_named)
    if are_groups and _are_beyond_chance(reader, original_of):
        lines = lines_argument(copies)
        raise reader.error(Message("table_checks.repeats_in_doubt", finding=finding, lines=lines))
    reader.notes.append(Message("table_checks.repeats_read", finding=finding))


def _is_serial(reader: TableReader, position: int) -> bool:
    name = reader.header.names[position]
    is_named = not name or name == "#" or (words.NUMBER | words.Words("id 序号")).match_whole(name)
    numbers = reader.columns.numbers(position)
    rises = bool((numbers[1:] > numbers[:-1]).all())
    return is_named and rises and position in reader.columns.others()


def _are_beyond_chance(reader: TableReader, original_of: dict[int, int]) -> bool:
    """Whether the repeats are no coincidence. Small groups and quota samples are often alike."""
    hosts = reader.rough_hosts()
    positions = reader.columns.of("positive", "prevalence", "fraction") or reader.columns.of(*SIZES)
    has_none = reader.rough_numbers(positions[0]) == 0
    informative = {n for n in original_of if hosts[n] > 1 and not has_none[n]}
    is_block = any(original_of.get(n + 1) == original_of[n] + 1 != n for n in informative)
    if is_block and 2 * len(original_of) == hosts.size:
        return True
    keys = [*reader.columns.of(*KEYS), *_text_columns(reader)]
    are_otherwise_distinct = len(_row_groups(reader, keys)) + len(original_of) == hosts.size
    size_counts = collections.Counter(size for n, size in enumerate(hosts) if n not in original_of)
    is_large = any(
        hosts[n] >= _TOO_MANY_FOR_CHANCE and not (size_counts[hosts[n]] > 1 and hosts[n] % 10 == 0)
        for n in informative
    )
    return are_otherwise_distinct and (is_large or is_block)


def check_splitting_columns(reader: TableReader) -> None:
    """An unused column that tells rows apart may name other animals, or the same ones again."""
    header = reader.header
    columns = reader.columns
    are_groups = columns.are_groups
    same_keys = [rows for rows in _row_groups(reader, columns.of(*KEYS)) if len(rows) > 1]
    for position in columns.others():
        cells = [" ".join(str(cell).split()) for cell in reader.body.column(position)]
        levels = [level for level in dict.fromkeys(cells) if not reader.request.is_missing(level)]
        if len(levels) == 1 and reader.slots("host") and words.OTHER_DISEASES.appear_in(levels[0]):
            reader.notes.append(Message("table_checks.other_disease", disease=levels[0]))
        if are_groups and any(map(words.PROVISIONAL.appear_in, levels)):
            _ask_for_one_version(reader, position, cells)
        if not 1 < len(levels) <= (len(cells) if are_groups else _MOST_LEVELS):
            continue
        name = header.names[position]
        splits = [rows for rows in same_keys if len({cells[n] for n in rows}) > 1]
        hydatid = list(filter(words.ECHINOCOCCUS.appear_in, levels))
        has_other_disease = any(map(words.OTHER_DISEASES.appear_in, levels))
        is_of_diseases = bool(hydatid) and has_other_disease
        if are_groups:
            is_named = (words.DISEASE | words.ORGAN).appear_in(name)
            is_named |= any(map((words.ORGANS | words.TEST_NAMES).match_whole, levels))
            is_of_diseases |= has_other_disease and 2 * len(levels) <= len(cells)
            is_of_diseases |= bool(splits) and (is_named or bool(hydatid))
            if columns.is_numeric(position) and not is_named and 2 * len(levels) > len(cells):
                continue
        choice = f'--where "{name or position + 1}={(hydatid or levels)[0]}"'
        argument = header.argument(position)
        fields = {"column": header.title(position), "values": listed(levels, 6), "name": argument}
        if are_groups and (is_of_diseases or _share_their_sizes(reader, name, splits, cells)):
            raise reader.error(Message("table_checks.counted_again", choice=choice, **fields))
        if is_of_diseases or (are_groups and splits):
            if words.PLACE.appear_in(name) and reader.slots("year", "host"):
                choice = f"--place {argument}"
            reader.notes.append(Message("table_checks.one_population", choice=choice, **fields))


def _ask_for_one_version(reader: TableReader, position: int, cells: list[str]) -> None:
    """A provisional return and its revision differ in nothing but their numbers."""
    columns = reader.columns
    others = [i for i in _text_columns(reader) if i != position and not columns.is_numeric(i)]
    lines_of = collections.defaultdict(list)
    for rows in _row_groups(reader, [*columns.of(*KEYS), *others]):
        versions = {cells[n] for n in rows}
        if len(versions) > 1 and any(map(words.PROVISIONAL.appear_in, versions)):
            for n in rows:
                lines_of[cells[n]].append(int(reader.line[n]))
    choices = []
    for version, lines in lines_of.items():
        skipped = lines_argument([*reader.request.skip_lines, *lines])
        version = version or Message("table_checks.unmarked_version")
        choices.append(Message("table_checks.skip_version", lines=skipped, version=version))
    if choices:
        fields = {"column": reader.header.quoted([position]), "choices": choices}
        ignore = reader.header.argument(position)
        raise reader.error(Message("table_checks.versions", ignore=ignore, **fields))


def _share_their_sizes(
    reader: TableReader, name: str, splits: list[list[int]], cells: list[str]
) -> bool:
    """Whether rows that differ in this column have one number tested, and it is not a quota."""
    if not splits or reader.slots("frequency") or (words.PLACE | words.YEAR).appear_in(name):
        return False
    hosts = reader.rough_hosts()
    shared = []
    for rows in splits:
        levels_by_size = collections.defaultdict(set)
        for n in rows:
            levels_by_size[hosts[n]].add(cells[n])
        most = max(len({cells[n] for n in rows}) / 2, 1)
        shared += [hosts[n] for n in rows if len(levels_by_size[hosts[n]]) > most]
    is_telling = any(
        size > _LARGEST_QUOTA or (size > _TOO_MANY_FOR_CHANCE and size % 5) for size in shared
    )
    return is_telling and len(shared) >= 0.9 * sum(map(len, splits))


def _text_columns(reader: TableReader) -> list[int]:
    columns = reader.columns
    unused = [i for i in columns.others() if not _is_serial(reader, i)]
    return [i for i in unused if not columns.is_numeric(i) or columns.has_repeats(i)]


def _row_groups(reader: TableReader, positions: Sequence[int]) -> list[list[int]]:
    """The rows, grouped by their cells in these columns."""
    groups = collections.defaultdict(list)
    plain = functools.cache(_plain_words)
    for n, row in enumerate(reader.body.whole_rows):
        groups[tuple(plain(str(row[i])) for i in positions)].append(n)
    return list(groups.values())


def _plain_words(text: str) -> str:
    """Without case or accents, so that "Río Chico" equals "RIO CHICO"."""
    return " ".join(map(values.plain, text.split()))


def check_running_totals(reader: TableReader) -> None:
    """Refuse returns in which each period takes in the ones before it."""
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
