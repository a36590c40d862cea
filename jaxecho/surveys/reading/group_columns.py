"""Whether rows are groups with their positives, and which columns say so."""

import numpy as np

from jaxecho.errors import InputError
from jaxecho.surveys.reading import values, words
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.identities import ages_repeat, has_identities, is_identity

GROUPED_ROLES = ("positive", "tested", "negative", "prevalence", "fraction")


def _is_percentage(columns: Columns, position: int) -> bool:
    name, texts = columns.header.names[position], columns.texts(position)
    if any(not np.isnan(values.without_share(text)[1]) for text in texts):
        return False
    return "%" in name or words.PERCENT.appear_in(name) or any(t.endswith("%") for t in texts)


def _sizes(columns: Columns, named: list[int]) -> list[int]:
    """Those of these columns that could hold numbers of hosts."""
    return [
        i for i in columns.unused(named) if columns.is_numeric(i) and not _is_percentage(columns, i)
    ]


def _counts_hosts(name: str) -> bool:
    """As "Number with cysts" does."""
    return words.WITH.appear_in(name) and words.COUNT.appear_in(name)


def count_columns(columns: Columns) -> list[int]:
    header, unless = columns.header, words.NOT_THE_COUNT | words.FREQUENCY
    named = header.like(words.COUNT, unless | words.HOSTS) or header.like(words.COUNT, unless)
    return [i for i in columns.unused(named) if not _counts_hosts(header.names[i])]


def numbers_examined(columns: Columns) -> list[int]:
    unless = words.POSITIVE | words.NOT_THE_EXAMINED | words.COUNT
    return list(
        filter(columns.is_whole, _sizes(columns, columns.header.like(words.EXAMINED, unless)))
    )


def numbers_tested(columns: Columns) -> list[int]:
    header = columns.header
    unless = (
        words.POSITIVE | words.NEGATIVE | words.COUNT | words.HOUSEHOLD | words.NOT_THE_EXAMINED
    )
    animals = [i for i in header.like(words.ANIMALS, unless) if not is_identity(columns, i)]
    named = numbers_examined(columns) or _sizes(columns, header.like(words.TESTED, unless))
    return named or _sizes(columns, animals)


def numbers_positive(columns: Columns) -> list[int]:
    header = columns.header
    named = header.like(words.POSITIVE, words.NEGATIVE | words.MEAN)
    positions = _sizes(
        columns, sorted({*named, *(i for i, n in enumerate(header.names) if _counts_hosts(n))})
    )
    return [i for i in positions if not words.COUNT.appear_in(header.names[i])] or positions


def _holds_fractions(columns: Columns, position: int) -> bool:
    texts = columns.texts(position)
    return bool(texts) and 2 * sum(values.fraction(text) is not None for text in texts) > len(texts)


def choose_groups(columns: Columns, is_expected: bool = False) -> bool:
    """Give the roles of a grouped table, in any way that those are published, if it is one."""
    header, request, given = columns.header, columns.request, columns.given("positive")
    is_asked = any(map(request.names, ("tested", "negative", "prevalence")))
    if len(given) > 1 and is_asked:
        raise InputError("several tests need each host's results. Use --frequency, not --tested.")
    if len(given) > 1 or request.rules_out("tested") or (request.positive_codes and not is_asked):
        return False
    if not is_asked and _choose_fraction(columns):
        return True
    positives = list(given) or numbers_positive(columns)
    tested = [i for i in columns.given("tested") or numbers_tested(columns) if i not in positives]
    if request.names("prevalence") or not positives:
        if _choose_prevalence(columns, tested, is_asked or is_expected):
            return True
        if is_asked:
            raise InputError("give --tested together with --positive or with --prevalence.")
        return False

    negatives = list(columns.given("negative")) or _sizes(columns, header.like(words.NEGATIVE))
    is_by_negatives = bool(
        request.names("negative")
        or (negatives and not (request.names("tested") or numbers_examined(columns)))
    )
    role, others = ("negative", negatives) if is_by_negatives else ("tested", tested)
    if not others or not (is_asked or is_expected or _are_groups(columns, positives, others, role)):
        return False
    columns.add("positive", header.only(positives, "positive"))
    columns.add(role, header.only(others, role))
    return True


def _choose_fraction(columns: Columns) -> bool:
    header, given = columns.header, columns.given("positive")
    if not (positions := [i for i in given or columns.others() if _holds_fractions(columns, i)]):
        return False
    is_named = (words.POSITIVE | words.TESTED | words.STATUS).appear_in(header.names[positions[0]])
    if not (given or is_named) and (header.like(words.COUNT | words.STATUS) or len(positions) > 1):
        return False
    columns.add("fraction", header.only(positions, "positive"))
    return True


def _choose_prevalence(columns: Columns, tested: list[int], is_expected: bool) -> bool:
    shares = [i for i in columns.others() if _is_percentage(columns, i) and columns.is_numeric(i)]
    shares = list(columns.given("prevalence")) or shares
    if not (shares and tested and (is_expected or numbers_examined(columns))):
        return False
    or_else = " Or name the numbers positive with --positive."
    columns.add("prevalence", columns.header.only(shares, "prevalence", or_else))
    columns.add("tested", columns.header.only(tested, "tested"))
    return True


def _are_groups(columns: Columns, positives: list[int], others: list[int], role: str) -> bool:
    """`others` are the numbers tested, or negative. A row of a single host has at most 1."""
    header, counts = columns.header, [i for i in count_columns(columns) if i not in positives]
    has_many, is_large = (max(map(columns.largest, own)) > 1 for own in (positives, others))
    repeats, is_named = ages_repeat(columns, *positives, *others), numbers_examined(columns)
    if columns.given("positive"):
        return has_many or bool(is_named and is_large)
    if counts and (repeats or not (has_many or (is_large and is_named))):
        return False
    is_of_hosts = has_identities(columns)
    if not is_large or (has_many and not (counts and is_of_hosts)):
        return True
    if (is_named or role == "negative") and not (repeats or is_of_hosts):
        return True
    positive, other = header.argument(positives[0]), header.argument(others[0])
    of_hosts = f"--positive {positive} --tested none"
    if counts or not is_named:
        count = f"--count {header.argument((counts or others)[0])}"
        of_hosts = count if counts else f"{of_hosts} --frequency none, or {count}"
    raise InputError(
        f"each row could be one host, or a group. For groups, use --positive {positive} --{role} "
        f"{other}. For hosts, use {of_hosts} --frequency none."
    )
