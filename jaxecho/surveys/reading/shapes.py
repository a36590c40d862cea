"""What a row of a table stands for, judged by its values as well as by its names.

A row is one host; or so many hosts that are alike; or an age class, with its positives and tested
or with its hosts in each class of burden; or one organ of a host. Where two readings are possible,
the error gives the flags for each.
"""

import itertools

import numpy as np

from jaxecho.errors import InputError
from jaxecho.surveys.reading import values, words
from jaxecho.surveys.reading.age_columns import AGE_ROLES
from jaxecho.surveys.reading.columns import Columns

GROUPED_ROLES = ("positive", "tested", "negative", "prevalence", "fraction")

_FEWEST_TO_JUDGE = 4
_EVERY_WAY = (
    "Name a count of parasites with --count, or each host's result with --positive. For rows that "
    "are groups of hosts, use --positive with --tested or with --negative."
)


def choose_shape(columns: Columns) -> None:
    """Give the roles of the outcome, and of whatever says how many hosts a row is."""
    request = columns.request
    if request.names("count") and any(map(request.names, GROUPED_ROLES)):
        raise InputError("give either --count, or --positive with or without --tested.")
    if request.names("count"):
        _counts(columns, list(columns.given("count")))
    elif not (_burden_classes(columns) or choose_groups(columns)):
        _each_host(columns)
    if columns.of("count", "status"):
        _organs(columns)
        _frequency(columns)
    else:
        columns.take("frequency")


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


def _numbers_tested(columns: Columns) -> list[int]:
    header, unless = columns.header, words.POSITIVE | words.NEGATIVE | words.COUNT | words.HOUSEHOLD
    if examined := _sizes(columns, header.like(words.EXAMINED, words.POSITIVE | words.DATE)):
        return examined
    examined = _sizes(columns, header.like(words.EXAMINED, words.POSITIVE))
    examined = [i for i in examined if columns.is_whole(i)]
    of_hosts = [
        i for i in header.like(words.HOSTS, unless) if words.NUMBER.appear_in(header.names[i])
    ]
    return (
        examined or _sizes(columns, header.like(words.TESTED, unless)) or _sizes(columns, of_hosts)
    )


def _holds_fractions(columns: Columns, position: int) -> bool:
    texts = columns.texts(position)
    return bool(texts) and 2 * sum(values.fraction(text) is not None for text in texts) > len(texts)


def _burden_classes(columns: Columns) -> bool:
    classes = columns.header.burden_classes
    if not classes or any(map(columns.request.names, GROUPED_ROLES)):
        return False
    columns.add("burden", *classes)
    if next(iter(classes.values()))[0] > 0 and not columns.take("tested", _numbers_tested(columns)):
        raise InputError(
            f"{columns.header.quoted(list(classes))} count hosts by their burden, but none counts "
            "the uninfected. Add a column named 0, or one of the numbers examined."
        )
    return True


def choose_groups(columns: Columns, is_expected: bool = False) -> bool:
    """Whether each row is a group with its positives, in any way that those are published."""
    header, request = columns.header, columns.request
    given = columns.given("positive")
    is_asked = any(map(request.names, ("tested", "negative", "prevalence")))
    if len(given) > 1 and is_asked:
        raise InputError("several tests need each host's results. Use --frequency, not --tested.")
    if len(given) > 1 or request.rules_out("tested") or (request.positive_codes and not is_asked):
        return False
    fractions = [
        i for i in given or columns.unused(range(len(header.names))) if _holds_fractions(columns, i)
    ]
    if fractions and not is_asked:
        is_named = bool(given) or (words.POSITIVE | words.TESTED | words.STATUS).appear_in(
            header.names[fractions[0]]
        )
        if is_named or not (header.like(words.COUNT | words.STATUS) or len(fractions) > 1):
            columns.add("fraction", header.only(fractions, "positive"))
            return True

    positives = list(given) or _sizes(
        columns, header.like(words.POSITIVE, words.NEGATIVE | words.MEAN)
    )
    if len(positives) > 1:
        positives = [
            i for i in positives if not words.COUNT.appear_in(header.names[i])
        ] or positives
    tested = [i for i in columns.given("tested") or _numbers_tested(columns) if i not in positives]
    negatives = list(columns.given("negative")) or _sizes(columns, header.like(words.NEGATIVE))
    if request.names("prevalence") or not positives:
        shares = [i for i in columns.unused(range(len(header.names))) if _is_percentage(columns, i)]
        shares = list(columns.given("prevalence")) or [i for i in shares if columns.is_numeric(i)]
        is_certain = is_asked or is_expected or bool(header.like(words.EXAMINED))
        if not (shares and tested and is_certain):
            if is_asked:
                raise InputError("give --tested together with --positive or with --prevalence.")
            return False
        columns.add(
            "prevalence",
            header.only(shares, "prevalence", " Or name the numbers positive with --positive."),
        )
        columns.add("tested", header.only(tested, "tested"))
        return True

    role, others = (
        ("tested", tested) if tested and not request.names("negative") else ("negative", negatives)
    )
    if not others or not (is_asked or is_expected or _are_groups(columns, positives, others, role)):
        return False
    columns.add("positive", header.only(positives, "positive"))
    columns.add(role, header.only(others, role))
    return True


def _are_groups(columns: Columns, positives: list[int], others: list[int], role: str) -> bool:
    header = columns.header
    if max(map(columns.largest, positives)) > 1:
        return True
    if columns.given("positive") and not header.like(words.EXAMINED | words.NEGATIVE):
        return False
    if max(map(columns.largest, others)) <= 1:
        return not _count_columns(columns)
    if not columns.has_repeats(*columns.of(*AGE_ROLES), *_strata(columns, [*positives, *others])):
        return not _count_columns(columns) or bool(header.like(words.EXAMINED))
    if _count_columns(columns):
        return False
    positive, other = header.argument(positives[0]), header.argument(others[0])
    raise InputError(
        f"each row could be one host, or a group of the size in {other}. For hosts, use --positive"
        f" {positive} --tested none --frequency none. For groups, use --positive {positive}"
        f" --{role} {other}. If {other} counts parasites, use --count {other}."
    )


def _count_columns(columns: Columns) -> list[int]:
    named = columns.header.like(words.COUNT, words.NOT_THE_COUNT | words.FREQUENCY | words.HOSTS)
    return columns.unused(
        named or columns.header.like(words.COUNT, words.NOT_THE_COUNT | words.FREQUENCY)
    )


def _each_host(columns: Columns) -> None:
    header = columns.header
    if given := columns.given("positive"):
        columns.add("status", *given)
        return
    organs = [
        i
        for i in columns.unused(header.like(words.ORGANS, words.NOT_THE_COUNT))
        if columns.is_numeric(i)
    ]
    if found := _count_columns(columns):
        parts = sorted({*found, *organs})
        add_up = f" To add them up: --count {header.argument(*parts)}."
        count = header.only(found, "count", add_up)
        if (rest := [i for i in organs if i != count]) and not _is_total(columns, count, rest):
            raise InputError(
                f"{header.quoted(rest)} may count parasites too.{add_up} To leave it out: --count "
                f"{header.argument(count)}."
            )
        _refuse_totals(columns, count)
        _counts(columns, [count])
    elif found := columns.unused(header.like(words.STATUS)):
        columns.add("status", header.only(found, "positive"))
    else:
        likely = f" To add the organs up: --count {header.argument(*organs)}." if organs else ""
        raise InputError(
            f"no column is named like a count or a result. It has {header.quoted()}. {_EVERY_WAY}"
            f"{likely or _likely_groups(columns)}"
        )


def _likely_groups(columns: Columns) -> str:
    whole = [i for i in columns.unused(range(len(columns.header.names))) if columns.is_whole(i)]
    pairs = [
        (a, b)
        for a, b in itertools.permutations(whole[:12], 2)
        if not (columns.numbers(a) > columns.numbers(b)).any() and not _is_identity(columns, b)
    ]
    if len(pairs) != 1 or columns.has_repeats(*columns.of(*AGE_ROLES)):
        return ""
    positive, tested = map(columns.header.argument, pairs[0])
    return f" This table looks like --positive {positive} --tested {tested}."


def _is_total(columns: Columns, count: int, organs: list[int]) -> bool:
    if words.ORGANS.appear_in(columns.header.names[count]):
        return False
    return not (np.nansum([columns.numbers(i) for i in organs], 0) > columns.numbers(count)).any()


def _refuse_totals(columns: Columns, count: int) -> None:
    header = columns.header
    examined = [i for i in _sizes(columns, header.like(words.EXAMINED)) if i != count]
    is_settled = columns.request.rules_out("tested") or "frequency" in columns.request.columns
    if (
        examined
        and columns.largest(examined[0]) > 1
        and columns.is_whole(examined[0])
        and not is_settled
    ):
        size = header.argument(examined[0])
        raise InputError(
            f"{header.quoted([count])} may be a total for the hosts in {size}, and a total alone "
            "does not give each host's count. If a column has the number positive, use "
            f"--positive with --tested {size}. If a row's hosts all have that count, use "
            f"--frequency {size}. If a row is one host, use --frequency none."
        )


def _counts(columns: Columns, counts: list[int]) -> None:
    texts = set(columns.texts(counts[0])) - {"-"}
    are_results = all(values.result_in_words(text) is not None for text in texts)
    is_status = len(counts) == 1 and (columns.request.positive_codes or (texts and are_results))
    columns.add("status" if is_status else "count", *counts)
    is_guessed = not (is_status or columns.request.names("count"))
    if is_guessed and texts == {"1", "2"} and len(columns.header.sample) >= 2 * _FEWEST_TO_JUDGE:
        name = columns.header.argument(counts[0])
        raise InputError(
            f"{name} holds only 1 and 2, which may be codes for yes and no. If 1 is infected, "
            f"use --positive {name} --positive-code 1; if 2 is, use --positive-code 2. If they "
            f"are counts, and every host is infected, use --count {name}."
        )


def _is_identity(columns: Columns, position: int) -> bool:
    name = columns.header.names[position]
    if words.IDENTITY.is_all_of(name) or words.IDENTITY.appear_in(name):
        return not (words.NOT_AN_IDENTITY | words.COUNT | words.HOSTS).appear_in(name)
    return False


def _strata(columns: Columns, apart_from: list[int]) -> list[int]:
    """The columns that could cut a table into parts, such as sex or year."""
    others = set(columns.unused(range(len(columns.header.names)))) - {*apart_from}
    few = [i for i in others if 2 * len(set(columns.texts(i))) <= len(columns.header.sample)]
    return sorted({*few, *columns.of("group", "cluster")})


def _organs(columns: Columns) -> None:
    """Rows with the same identity are one host if a column names their organs."""
    header, request = columns.header, columns.request
    if "host_id" in request.columns:
        columns.add("host_id", *columns.given("host_id"))
        return
    every = columns.unused(range(len(header.names)))
    repeated = [
        i for i in every if _is_identity(columns, i) and columns.texts(i) and columns.has_repeats(i)
    ]
    repeated = [i for i in repeated if 6 * len(set(columns.texts(i))) >= len(header.sample)]
    organs = [i for i in every if len(set(columns.texts(i))) > 1 and _names_organs(columns, i)]
    if organs and len(repeated) == 1 and not columns.has_repeats(repeated[0], organs[0]):
        columns.add("host_id", repeated[0])
        columns.notes.append(
            f"Rows with the same {header.quoted(repeated)} are organs of one host, and are"
            " added up."
        )
    elif organs and repeated:
        raise InputError(
            f"{header.quoted(organs[:1])} names organs, so a host may have several rows. Name the "
            f"columns that tell hosts apart, as in --host-id {header.argument(repeated[0])} or"
            ' "a + '
            'b". If each row is a host, use --host-id none.'
        )
    elif repeated or (organs and not any(_is_identity(columns, i) for i in every)):
        sign = (
            f"{header.quoted(repeated[:1])} repeats"
            if repeated
            else f"{header.quoted(organs[:1])} names organs"
        )
        columns.notes.append(
            f"{sign}, but each row is read as a host. To add up a host's rows, use --host-id."
        )


def _names_organs(columns: Columns, position: int) -> bool:
    texts = set(columns.texts(position))
    is_named = words.ORGAN.appear_in(columns.header.names[position])
    return len(texts) < 20 and (
        is_named or 2 * sum(map(words.ORGANS.appear_in, texts)) > len(texts)
    )


def _frequency(columns: Columns) -> None:
    header, sure, possible = columns.header, list[int](), list[int]()
    if "frequency" in columns.request.columns:
        if columns.take("frequency"):
            _refuse_positives_as_counts(columns)
        return
    for i in columns.unused(range(len(header.names))):
        name, texts = header.names[i], columns.texts(i)
        if not columns.is_numeric(i) or words.HOUSEHOLD.appear_in(name):
            continue
        numbers = [int(text) for text in texts[:50] if text.isdecimal() and len(text) < 16]
        is_label = len(set(numbers)) == len(numbers) and (
            numbers == sorted(numbers) or len(numbers) > 20
        )
        is_named = words.FREQUENCY.is_all_of(name)
        if is_named or (
            words.HOSTS.appear_in(name) and words.NUMBER.appear_in(name) and not is_label
        ):
            (possible if _signs_of_hosts(columns, i) > is_named else sure).append(i)
        elif not is_label and (
            words.FREQUENCY.appear_in(name) or (words.HOSTS | words.NUMBER).is_all_of(name)
        ):
            possible.append(i)
    if possible and not sure:
        size, outcome = header.argument(possible[0]), columns.of("count", "status")
        groups = ""
        if (
            len(outcome) == 1
            and not (columns.numbers(outcome[0]) > columns.numbers(possible[0])).any()
        ):
            groups = (
                f" If {header.quoted(outcome)} is the number positive among them, use --positive "
                f"{header.argument(*outcome)} --tested {size}."
            )
        raise InputError(
            f"{header.quoted(possible)} may give the number of hosts in each row. If they all have "
            f"the row's values, use --frequency {size}.{groups} If each row is one host, use "
            "--frequency none."
        )
    if sure:
        columns.add("frequency", header.only(sure, "frequency", " Or use --frequency none."))
        _refuse_positives_as_counts(columns)


def _signs_of_hosts(columns: Columns, size: int) -> int:
    """A frequency table has no identities, no row twice, and sizes that belong to no flock."""
    others = [i for i in columns.unused(range(len(columns.header.names))) if i != size]
    strata = _strata(columns, [size])
    is_of_a_flock = any(
        len(set(zip(columns.header.column(i), columns.header.column(size), strict=True)))
        == len(set(columns.header.column(i)))
        > 1
        for i in strata
    )
    has_identities = any(_is_identity(columns, i) and not columns.has_repeats(i) for i in others)
    repeats = columns.has_repeats(*columns.of(*AGE_ROLES, "count", "status"), *strata)
    return has_identities + (repeats or is_of_a_flock)


def _refuse_positives_as_counts(columns: Columns) -> None:
    """With one row for each age, a "count" that never passes the "frequency" is the positives."""
    header, counts, (size,) = columns.header, columns.of("count"), columns.of("frequency")
    if len(counts) != 1 or (columns.numbers(counts[0]) > columns.numbers(size)).any():
        return
    is_named = words.POSITIVE.appear_in(header.names[counts[0]]) and columns.largest(counts[0]) > 1
    is_by_age = not columns.has_repeats(*columns.of(*AGE_ROLES), *_strata(columns, []))
    is_by_age &= len(header.sample) >= _FEWEST_TO_JUDGE and bool(columns.of(*AGE_ROLES))
    if is_named or (is_by_age and not words.FREQUENCY.is_all_of(header.names[size])):
        positive, tested = header.argument(*counts), header.argument(size)
        advice = f"--positive {positive} --tested {tested}"
        if is_named or not columns.request.names("frequency"):
            raise InputError(
                f"{positive} looks like the number positive among {tested}, and not like each "
                f"host's count. Use {advice}, with no --count or --frequency."
                + ("" if is_named else f" If it is each host's count, use --frequency {tested}.")
            )
        columns.notes.append(f"If {positive} is the number positive in each row, use {advice}.")
