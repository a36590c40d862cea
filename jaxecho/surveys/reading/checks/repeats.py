"""Rows that were entered twice, and columns that count the same animals more than once."""

import collections
import functools
from collections.abc import Sequence

from jaxecho.errors import InputError
from jaxecho.messages import listed
from jaxecho.surveys.reading import values, words
from jaxecho.surveys.reading.columns import KEYS, SIZES
from jaxecho.surveys.reading.identities import is_identity
from jaxecho.surveys.reading.interpret import Interpreter
from jaxecho.surveys.reading.request import lines_argument

_TOO_MANY_FOR_CHANCE, _FEWEST_IN_A_BLOCK_OF_HOSTS, _LARGEST_QUOTA = 20, 8, 500
_MOST_KINDS = 60


def check_repeated_rows(reader: Interpreter) -> None:
    columns, are_groups = reader.columns, bool(reader.slots(*SIZES))
    rows = [tuple(map(str, row)) for row in reader.body.whole_rows]
    if are_groups:  # a row's serial number is new each time that it is pasted
        compared = [at for at in range(len(columns.header.names)) if not _is_serial(reader, at)]
        plain = functools.cache(_plain_words)
        rows = [tuple(plain(row[at]) for at in compared) for row in rows]
    first: dict[tuple[str, ...], int] = {}
    original = {
        n: earlier
        for n, row in enumerate(rows)
        if (earlier := first.setdefault(row, n)) != n
        and reader.line[n] not in reader.request.keep_lines
    }
    if not are_groups and not any(is_identity(columns, at) for at in columns.others()):
        half = len(rows) // 2
        is_doubled = rows[:half] == rows[half:] and len(first) >= _FEWEST_IN_A_BLOCK_OF_HOSTS
        original = original if is_doubled else {}
        original = {n: n - half for n in original if n >= half}
    if not original:
        return
    copies, originals = (reader.line[list(part)].tolist() for part in (original, original.values()))
    where = f"{reader.origin.rows(copies)} repeat{'s' * (len(copies) == 1)}"
    finding = f"{where} {reader.origin.rows(sorted(set(originals)))} exactly"
    if are_groups and _are_beyond_chance(reader, original):
        lines = lines_argument(copies)
        raise InputError(
            f"{reader.origin.source}: {finding}. If that is a slip, use --skip-lines {lines}. If "
            f"they are other animals, use --keep-lines {lines}."
        )
    reader.notes.append(f"All are read, though {finding}. If that is a slip, use --skip-lines.")


def _is_serial(reader: Interpreter, position: int) -> bool:
    name = reader.header.names[position]
    is_named = not name or name == "#" or (words.NUMBER | words.Words("id 序号")).is_all_of(name)
    numbers = reader.columns.numbers(position)
    rises = bool((numbers[1:] > numbers[:-1]).all())
    return is_named and rises and position in reader.columns.others()


def _are_beyond_chance(reader: Interpreter, original: dict[int, int]) -> bool:
    """Small groups are often alike, and so are samples of a set size."""
    hosts = reader.rough_hosts()
    positions = reader.columns.of("positive", "prevalence", "fraction") or reader.columns.of(*SIZES)
    has_none = reader.rough_numbers(positions[0]) == 0
    telling = {n for n in original if hosts[n] > 1 and not has_none[n]}
    is_block = any(original.get(n + 1) == original[n] + 1 != n for n in telling)
    if is_block and 2 * len(original) == hosts.size:
        return True
    keys = [*reader.columns.of(*KEYS), *_text_columns(reader)]
    are_otherwise_distinct = len(_alike(reader, keys)) + len(original) == hosts.size
    uses = collections.Counter(size for n, size in enumerate(hosts) if n not in original)
    is_large = any(
        hosts[n] >= _TOO_MANY_FOR_CHANCE and not (uses[hosts[n]] > 1 and hosts[n] % 10 == 0)
        for n in telling
    )
    return are_otherwise_distinct and (is_large or is_block)


def check_splitting_columns(reader: Interpreter) -> None:
    """An unused column that tells rows apart may name other animals, or the same ones again."""
    header, columns = reader.header, reader.columns
    are_groups = bool(reader.slots(*SIZES))
    alike = [rows for rows in _alike(reader, columns.of(*KEYS)) if len(rows) > 1]
    for position in columns.others():
        cells = [" ".join(str(cell).split()) for cell in reader.body.column(position)]
        kinds = [kind for kind in dict.fromkeys(cells) if not reader.request.is_missing(kind)]
        if len(kinds) == 1 and reader.slots("host") and words.OTHER_DISEASES.appear_in(kinds[0]):
            reader.notes.append(f"Every row is of '{kinds[0]}', but is read as of Echinococcus.")
        if are_groups and any(map(words.PROVISIONAL.appear_in, kinds)):
            _ask_for_one_version(reader, position, cells)
        if not 1 < len(kinds) <= (len(cells) if are_groups else _MOST_KINDS):
            continue
        name, is_numeric = header.names[position], columns.is_numeric(position)
        splits = [rows for rows in alike if len({cells[n] for n in rows}) > 1]
        ours = list(filter(words.ECHINOCOCCUS.appear_in, kinds))
        has_others = any(map(words.OTHER_DISEASES.appear_in, kinds))
        is_of_diseases = bool(ours) and has_others
        if are_groups:
            is_named = (words.DISEASE | words.ORGAN).appear_in(name)
            is_named |= any(map((words.ORGANS | words.TEST_NAMES).is_all_of, kinds))
            is_of_diseases |= has_others and 2 * len(kinds) <= len(cells)
            is_of_diseases |= bool(splits) and (is_named or bool(ours))
            if is_numeric and not is_named and 2 * len(kinds) > len(cells):
                continue
        choice = f'--where "{name or position + 1}={(ours or kinds)[0]}"'
        finding = (
            f"{header.quoted([position]) or f'column {position + 1}'} holds {listed(kinds, 6)}"
        )
        if are_groups and (is_of_diseases or _share_their_sizes(reader, name, splits, cells)):
            raise InputError(
                f"{reader.origin.source}: {finding}, so the same animals may be counted for each "
                f"condition, organ or test. Keep one, as in {choice}. If each row is of other "
                f"animals, examined for this parasite, use --ignore {header.argument(position)}."
            )
        if is_of_diseases or (are_groups and splits):
            is_place = words.PLACE.appear_in(name) and reader.slots("year", "host")
            apart = f"--place {header.argument(position)}" if is_place else choice
            reader.notes.append(
                f"{finding[0].upper()}{finding[1:]}, whose rows are read as different animals of "
                f"one population. Otherwise, use {apart}."
            )


def _ask_for_one_version(reader: Interpreter, position: int, cells: list[str]) -> None:
    """A provisional return and its revision differ in nothing but their numbers."""
    others = [
        at for at in _text_columns(reader) if at != position and not reader.columns.is_numeric(at)
    ]
    lines_of = collections.defaultdict(list)
    for rows in _alike(reader, [*reader.columns.of(*KEYS), *others]):
        versions = {cells[n] for n in rows}
        if len(versions) > 1 and any(map(words.PROVISIONAL.appear_in, versions)):
            for n in rows:
                lines_of[cells[n] or "unmarked"].append(int(reader.line[n]))
    if lines_of:
        choices = " or ".join(
            f"--skip-lines {lines_argument([*reader.request.skip_lines, *lines])} ({version})"
            for version, lines in lines_of.items()
        )
        raise InputError(
            f"{reader.origin.source}: {reader.header.quoted([position])} seems to mark versions of "
            f"one return. Leave one out, with {choices}. If they are of other animals, use "
            f"--ignore {reader.header.argument(position)}."
        )


def _share_their_sizes(
    reader: Interpreter, name: str, splits: list[list[int]], cells: list[str]
) -> bool:
    """Whether rows that differ in this column have one number tested, and it is not a quota."""
    if not splits or reader.slots("frequency") or (words.PLACE | words.YEAR).appear_in(name):
        return False
    hosts, shared = reader.rough_hosts(), []
    for rows in splits:
        kinds_of_size = collections.defaultdict(set)
        for n in rows:
            kinds_of_size[hosts[n]].add(cells[n])
        most = max(len({cells[n] for n in rows}) / 2, 1)
        shared += [hosts[n] for n in rows if len(kinds_of_size[hosts[n]]) > most]
    is_telling = any(
        size > _LARGEST_QUOTA or (size > _TOO_MANY_FOR_CHANCE and size % 5) for size in shared
    )
    return is_telling and len(shared) >= 0.9 * sum(map(len, splits))


def _text_columns(reader: Interpreter) -> list[int]:
    return [
        at
        for at in reader.columns.others()
        if not _is_serial(reader, at)
        and (not reader.columns.is_numeric(at) or reader.columns.has_repeats(at))
    ]


def _alike(reader: Interpreter, positions: Sequence[int]) -> list[list[int]]:
    groups, plain = collections.defaultdict(list), functools.cache(_plain_words)
    for n, row in enumerate(reader.body.whole_rows):
        groups[tuple(plain(str(row[at])) for at in positions)].append(n)
    return list(groups.values())


def _plain_words(text: str) -> str:
    """The same for "Río Chico" and "RIO CHICO"."""
    return " ".join(map(values.plain, text.split()))
