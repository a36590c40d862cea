"""What a row of a table stands for, judged by its values as well as by its names.

A row is one host; or so many hosts that are alike; or an age class, with its positives and tested
or with its hosts in each class of burden; or one organ of a host. Where two readings are possible,
the error gives the flags for each.
"""

import itertools

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message, sentences
from jaxecho.surveys.reading import group_columns, identities, values, words
from jaxecho.surveys.reading.age_columns import AGE_ROLES
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.cysts_by_sheep import choose_sheep
from jaxecho.surveys.reading.frequencies import choose_frequency, note_one_host_per_age

_FEWEST_TO_JUDGE = 8
_GROUPED_ROLES = ("positive", "tested", "negative", "prevalence", "fraction")


def choose_shape(columns: Columns) -> None:
    """Give the roles of the outcome, and of whatever says how many hosts a row is."""
    request = columns.request
    if request.names("count") and any(map(request.names, _GROUPED_ROLES)):
        raise InputError(Message("table_shape.count_and_positive"))
    if request.names("count"):
        _choose_counts(columns, list(columns.given("count")))
    elif not (_choose_burden_classes(columns) or group_columns.choose_groups(columns)):
        _choose_host_outcome(columns)
    choose_sheep(columns)
    if columns.of("count", "status"):
        identities.choose_host_id(columns)
        choose_frequency(columns)
        note_one_host_per_age(columns)
    else:
        columns.take("frequency")


def _choose_burden_classes(columns: Columns) -> bool:
    classes = columns.header.burden_classes
    if not classes or any(map(columns.request.names, _GROUPED_ROLES)):
        return False
    columns.add("burden", *classes)
    lacks_zero = next(iter(classes.values()))[0] > 0
    if lacks_zero and not columns.take("tested", group_columns.numbers_tested(columns)):
        names = columns.header.quoted(list(classes))
        raise InputError(Message("table_shape.no_uninfected_class", columns=names))
    return True


def _choose_host_outcome(columns: Columns) -> None:
    header = columns.header
    if results := columns.given("positive"):
        columns.add("status", *results)
        return
    named_for_organs = columns.unused(header.like(words.ORGANS, words.NOT_THE_COUNT))
    organs = list(filter(columns.is_numeric, named_for_organs))
    if positions := group_columns.count_columns(columns):
        addends = sorted({*positions, *organs} - {*header.like(words.SUMMARY)}) or positions
        add_up = Message("table_shape.add_up", columns=header.argument(*addends))
        count = header.only(positions, "count", add_up)
        if (rest := [i for i in organs if i != count]) and not _is_total(columns, count, rest):
            fields = {"columns": header.quoted(rest), "count": header.argument(count)}
            raise InputError(Message("table_shape.other_counts", add_up=add_up, **fields))
        if not (columns.request.rules_out("tested") or "frequency" in columns.request.columns):
            _refuse_totals(columns, count)
            _doubt_single_hosts(columns, count)
        _choose_counts(columns, [count])
    elif positions := columns.unused(header.like(words.STATUS)):
        columns.add("status", header.only(positions, "positive"))
    else:
        problem = Message("table_shape.no_outcome", columns=header.quoted())
        add_up = Message("table_shape.add_organs", columns=header.argument(*organs))
        raise InputError(sentences(problem, add_up if organs else _likely_groups(columns)))


def _likely_groups(columns: Columns) -> str:
    whole = [i for i in columns.others() if columns.is_whole(i)]
    pairs = [pair for pair in itertools.permutations(whole[:12], 2) if not columns.exceeds(*pair)]
    pairs = [(a, b) for a, b in pairs if not identities.is_identity(columns, b)]
    if len(pairs) != 1 or columns.has_repeats(*columns.of(*AGE_ROLES)):
        return ""
    positive, tested = map(columns.header.argument, pairs[0])
    return Message("table_shape.likely_groups", positive=positive, tested=tested)


def _is_total(columns: Columns, count: int, organs: list[int]) -> bool:
    if words.ORGANS.appear_in(columns.header.names[count]):
        return False
    return not (np.nansum([columns.numbers(i) for i in organs], 0) > columns.numbers(count)).any()


def _refuse_totals(columns: Columns, count: int) -> None:
    """Refuse a count beside a number of hosts that is above 1, since it may be their total."""
    header = columns.header
    examined = group_columns.numbers_examined(columns)
    positives = group_columns.numbers_positive(columns)
    if identities.ages_repeat(columns, count, *examined, *positives):
        examined = [] if identities.has_identities(columns) else examined
        positives = []
    if sizes := [i for i in (*examined, *positives) if i != count and columns.largest(i) > 1]:
        fields = {"column": header.quoted([count]), "size": header.argument(sizes[0])}
        raise InputError(Message("table_shape.count_may_be_total", **fields))


def _doubt_single_hosts(columns: Columns, count: int) -> None:
    """With one row for each age, a "count" that never passes a "total" may be the positives."""
    header = columns.header
    if identities.has_identities(columns):
        return
    are_bands = bool(columns.of("age_upper")) or any(
        2 * np.isnan(columns.numbers(i)).sum() > len(header.sample) for i in columns.of("age")
    )
    for size in filter(columns.is_whole, columns.others()):
        name = header.names[size]
        is_named = (words.TESTED | words.SIZE).appear_in(name)
        unless = words.COUNT | words.NOT_THE_COUNT | words.HOUSEHOLD | words.YEAR | words.ORGANS
        is_possible = is_named or (are_bands and len(header.sample) > 2)
        is_size = all(map((words.TESTED | words.SIZE).match_whole, words.normalise(name).split()))
        is_possible &= is_size or not unless.appear_in(name)
        is_possible &= columns.largest(size) > 1 and not columns.exceeds(count, size)
        is_possible &= not (words.HOSTS | words.NUMBER).match_whole(name)
        if is_possible and not identities.ages_repeat(columns, count, size):
            as_groups = f"--positive {header.argument(count)} --tested {header.argument(size)}"
            raise group_columns.host_or_group(as_groups, [f"--count {header.argument(count)}"])


def _choose_counts(columns: Columns, counts: list[int]) -> None:
    texts = set(columns.texts(counts[0])) - {"-"}
    are_results = all(values.result_in_words(text) is not None for text in texts)
    is_status = len(counts) == 1 and (columns.request.positive_codes or (texts and are_results))
    columns.add("status" if is_status else "count", *counts)
    is_guessed = not (is_status or columns.request.names("count"))
    if is_guessed and texts == {"1", "2"} and len(columns.header.sample) >= _FEWEST_TO_JUDGE:
        name = columns.header.argument(counts[0])
        raise InputError(Message("table_shape.ones_and_twos", column=name))
