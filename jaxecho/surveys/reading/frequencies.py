"""Whether a column gives the number of hosts that a row stands for, or only looks as if it did."""

from jaxecho.errors import InputError
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.age_columns import AGE_ROLES
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.identities import ages_repeat, has_identities, is_identity, strata

_FEWEST_TO_JUDGE, _MOST_AGE_CLASSES = 4, 100


def choose_frequency(columns: Columns) -> None:
    header, sure, possible = columns.header, list[int](), list[int]()
    if "frequency" in columns.request.columns:
        if columns.take("frequency"):
            _refuse_positives_as_counts(columns)
        return
    for i in columns.others():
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
            # A flock's dogs may be 0, but a flock with no hosts would not have the same rows twice.
            has_repeats = columns.has_repeats(*range(len(header.names)))
            if not ("0" in texts and has_repeats and _is_of_a_flock(columns, i)):
                possible.append(i)
    if possible and not sure:
        size, outcome = header.argument(possible[0]), columns.of("count", "status")
        groups = ""
        if (
            len(outcome) == 1
            and columns.is_numeric(outcome[0])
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


def doubt_one_host_of_each_age(columns: Columns) -> None:
    """That is what a table of age classes looks like when its columns have unknown names."""
    ages, rows = columns.of("age"), len(columns.header.sample)
    others = columns.others()
    sizes = [i for i in others if columns.is_whole(i) and not is_identity(columns, i)]
    is_settled = "frequency" in columns.request.columns or columns.of("frequency", "status")
    if len(ages) == 1 and sizes and not is_settled and _FEWEST_TO_JUDGE < rows <= _MOST_AGE_CLASSES:
        are_classes = not (columns.numbers(ages[0]) % 1 > 0).any()
        if are_classes and not columns.has_repeats(*ages):
            columns.notes.append(
                "Each age has one row, which is read as one host. If the rows are groups, use "
                "--positive with --tested."
            )


def _is_of_a_flock(columns: Columns, size: int) -> bool:
    """Whether it has one value for each value of some other column."""
    header = columns.header
    return any(
        len(set(zip(header.column(i), header.column(size), strict=True)))
        == len(set(header.column(i)))
        > 1
        for i in strata(columns, size)
    )


def _signs_of_hosts(columns: Columns, size: int) -> int:
    """A frequency table has no identities, no row twice, and sizes that belong to no flock."""
    outcomes = columns.of(*AGE_ROLES, "count", "status")
    repeats = columns.has_repeats(*outcomes, *strata(columns, size))
    return has_identities(columns) + (repeats or _is_of_a_flock(columns, size))


def _refuse_positives_as_counts(columns: Columns) -> None:
    """With one row for each age, a "count" that never passes the "frequency" is the positives."""
    header, counts, (size,) = columns.header, columns.of("count"), columns.of("frequency")
    if len(counts) != 1 or (columns.numbers(counts[0]) > columns.numbers(size)).any():
        return
    is_named = words.POSITIVE.appear_in(header.names[counts[0]]) and columns.largest(counts[0]) > 1
    is_by_age = not ages_repeat(columns)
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
