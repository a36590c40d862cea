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
from jaxecho.surveys.reading.frequencies import choose_frequency, doubt_one_host_of_each_age
from jaxecho.surveys.reading.group_columns import (
    GROUPED_ROLES,
    choose_groups,
    count_columns,
    numbers_examined,
    numbers_positive,
    numbers_tested,
)
from jaxecho.surveys.reading.identities import (
    ages_repeat,
    choose_host_id,
    has_identities,
    is_identity,
)

_FEWEST_TO_JUDGE = 8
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
        choose_host_id(columns)
        choose_frequency(columns)
        doubt_one_host_of_each_age(columns)
    else:
        columns.take("frequency")


def _burden_classes(columns: Columns) -> bool:
    classes = columns.header.burden_classes
    if not classes or any(map(columns.request.names, GROUPED_ROLES)):
        return False
    columns.add("burden", *classes)
    if next(iter(classes.values()))[0] > 0 and not columns.take("tested", numbers_tested(columns)):
        raise InputError(
            f"{columns.header.quoted(list(classes))} count hosts by their burden, but none counts "
            "the uninfected. Add a column named 0, or one of the numbers examined."
        )
    return True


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
    if positions := count_columns(columns):
        parts = sorted({*positions, *organs} - {*header.like(words.SUMMARY)}) or positions
        add_up = f" To add them up: --count {header.argument(*parts)}."
        count = header.only(positions, "count", add_up)
        if (rest := [i for i in organs if i != count]) and not _is_total(columns, count, rest):
            raise InputError(
                f"{header.quoted(rest)} may count parasites too.{add_up} To leave it out: --count "
                f"{header.argument(count)}."
            )
        _refuse_totals(columns, count)
        _doubt_single_hosts(columns, count)
        _counts(columns, [count])
    elif positions := columns.unused(header.like(words.STATUS)):
        columns.add("status", header.only(positions, "positive"))
    else:
        likely = f" To add the organs up: --count {header.argument(*organs)}." if organs else ""
        raise InputError(
            f"no column is named like a count or a result. It has {header.quoted()}. {_EVERY_WAY}"
            f"{likely or _likely_groups(columns)}"
        )


def _likely_groups(columns: Columns) -> str:
    whole = [i for i in columns.others() if columns.is_whole(i)]
    pairs = [
        (a, b)
        for a, b in itertools.permutations(whole[:12], 2)
        if not (columns.numbers(a) > columns.numbers(b)).any() and not is_identity(columns, b)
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
    """Beside a number of hosts that is above 1, a count may be their total."""
    header, request = columns.header, columns.request
    if request.rules_out("tested") or "frequency" in request.columns:
        return
    examined, positives = numbers_examined(columns), numbers_positive(columns)
    if ages_repeat(columns, count, *examined, *positives):
        examined, positives = ([] if has_identities(columns) else examined), []
    if sizes := [i for i in (*examined, *positives) if i != count and columns.largest(i) > 1]:
        size = header.argument(sizes[0])
        raise InputError(
            f"{header.quoted([count])} may be a total for the hosts in {size}, and a total alone "
            "does not give each host's count. For groups, name the numbers with --positive and "
            f"--tested. If a row's hosts all have that count, use --frequency {size}. If a row is "
            "one host, use --frequency none."
        )


def _doubt_single_hosts(columns: Columns, count: int) -> None:
    """With one row for each age, a "count" that never passes a "total" may be the positives."""
    header, request, ages = columns.header, columns.request, columns.of("age")
    if request.rules_out("tested") or "frequency" in request.columns or has_identities(columns):
        return
    are_bands = bool(columns.of("age_upper")) or any(
        2 * np.isnan(columns.numbers(i)).sum() > len(header.sample) for i in ages
    )
    for size in filter(columns.is_whole, columns.others()):
        name, numbers = header.names[size], columns.numbers(size)
        is_named = (words.TESTED | words.SIZE).appear_in(name)
        is_other = words.COUNT | words.NOT_THE_COUNT | words.HOUSEHOLD | words.YEAR | words.ORGANS
        is_possible = is_named or (are_bands and len(header.sample) > 2)
        is_possible &= not is_other.appear_in(name) or all(
            map((words.TESTED | words.SIZE).is_all_of, words.normalise(name).split())
        )
        is_possible &= columns.largest(size) > 1 and not (columns.numbers(count) > numbers).any()
        if is_possible and not (
            ages_repeat(columns, count, size) or (words.HOSTS | words.NUMBER).is_all_of(name)
        ):
            raise InputError(
                f"each row could be one host, or a group. For groups, use --positive "
                f"{header.argument(count)} --tested {header.argument(size)}. For hosts, use "
                f"--count {header.argument(count)} --frequency none."
            )


def _counts(columns: Columns, counts: list[int]) -> None:
    texts = set(columns.texts(counts[0])) - {"-"}
    are_results = all(values.result_in_words(text) is not None for text in texts)
    is_status = len(counts) == 1 and (columns.request.positive_codes or (texts and are_results))
    columns.add("status" if is_status else "count", *counts)
    is_guessed = not (is_status or columns.request.names("count"))
    if is_guessed and texts == {"1", "2"} and len(columns.header.sample) >= _FEWEST_TO_JUDGE:
        name = columns.header.argument(counts[0])
        raise InputError(
            f"{name} holds only 1 and 2, which may be codes for yes and no. If 1 is infected, "
            f"use --positive {name} --positive-code 1; if 2 is, use --positive-code 2. If they "
            f"are counts, and every host is infected, use --count {name}."
        )
