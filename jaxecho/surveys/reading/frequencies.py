"""Whether a column gives the number of hosts that a row stands for, or only looks as if it did."""

from jaxecho.errors import InputError
from jaxecho.messages import Message, sentences
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.age_columns import AGE_ROLES
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.identities import ages_repeat, has_identities, is_identity, strata

_FEWEST_TO_JUDGE = 4
_MOST_AGE_CLASSES = 100


def choose_frequency(columns: Columns) -> None:
    header = columns.header
    if "frequency" in columns.request.columns:
        if columns.take("frequency"):
            _refuse_positives_as_counts(columns)
        return
    certain: list[int] = []
    possible: list[int] = []
    for i in columns.others():
        name = header.names[i]
        texts = columns.texts(i)
        if not columns.is_numeric(i) or words.HOUSEHOLD.appear_in(name):
            continue
        numbers = [int(text) for text in texts[:50] if text.isdecimal() and len(text) < 16]
        are_distinct = len(set(numbers)) == len(numbers)
        is_label = are_distinct and (numbers == sorted(numbers) or len(numbers) > 20)
        is_named = words.FREQUENCY.match_whole(name)
        counts_hosts = words.HOSTS.appear_in(name) and words.NUMBER.appear_in(name)
        is_size = (words.HOSTS | words.NUMBER).match_whole(name) or words.FREQUENCY.appear_in(name)
        if is_named or (counts_hosts and not is_label):
            (possible if _signs_of_single_hosts(columns, i) > is_named else certain).append(i)
        elif is_size and not is_label:
            # A flock's dogs may be 0, but a flock with no hosts would not have the same rows twice.
            has_repeats = columns.has_repeats(*range(len(header.names)))
            if not ("0" in texts and has_repeats and _is_of_a_flock(columns, i)):
                possible.append(i)
    if possible and not certain:
        raise InputError(_frequency_question(columns, possible))
    if certain:
        alternative = Message("read_survey.or_no_frequency")
        columns.add("frequency", header.only(certain, "frequency", alternative))
        _refuse_positives_as_counts(columns)


def _frequency_question(columns: Columns, candidates: list[int]) -> str:
    header = columns.header
    size = header.argument(candidates[0])
    advice = [Message("read_survey.may_be_frequency", columns=header.quoted(candidates), size=size)]
    outcome = columns.of("count", "status")
    is_numeric = len(outcome) == 1 and columns.is_numeric(outcome[0])
    if is_numeric and not columns.exceeds(outcome[0], candidates[0]):
        names = {"column": header.quoted(outcome), "positive": header.argument(*outcome)}
        advice.append(Message("read_survey.possible_positives", tested=size, **names))
    return sentences(*advice, Message("read_survey.rule_out_frequency"))


def note_one_host_per_age(columns: Columns) -> None:
    """Note a table with one row for each age: it may be of groups, under unknown headings."""
    ages = columns.of("age")
    rows = len(columns.header.sample)
    sizes = [i for i in columns.others() if columns.is_whole(i) and not is_identity(columns, i)]
    is_settled = "frequency" in columns.request.columns or columns.of("frequency", "status")
    if len(ages) == 1 and sizes and not is_settled and _FEWEST_TO_JUDGE < rows <= _MOST_AGE_CLASSES:
        are_classes = not (columns.numbers(ages[0]) % 1 > 0).any()
        if are_classes and not columns.has_repeats(*ages):
            columns.notes.append(Message("read_survey.one_host_of_each_age"))


def _is_of_a_flock(columns: Columns, size: int) -> bool:
    """Whether the column `size` has one value for each value of some other column."""
    column = columns.header.column
    return any(
        len(set(zip(column(i), column(size), strict=True))) == len(set(column(i))) > 1
        for i in strata(columns, size)
    )


def _signs_of_single_hosts(columns: Columns, size: int) -> int:
    """How many signs there are that rows are single hosts: identities, and repeats or flocks."""
    outcomes = columns.of(*AGE_ROLES, "count", "status")
    repeats = columns.has_repeats(*outcomes, *strata(columns, size))
    return has_identities(columns) + (repeats or _is_of_a_flock(columns, size))


def _refuse_positives_as_counts(columns: Columns) -> None:
    """With one row for each age, a "count" that never passes the "frequency" is the positives."""
    header = columns.header
    counts = columns.of("count")
    (size,) = columns.of("frequency")
    if len(counts) != 1 or columns.exceeds(counts[0], size):
        return
    is_named = words.POSITIVE.appear_in(header.names[counts[0]]) and columns.largest(counts[0]) > 1
    is_by_age = not ages_repeat(columns)
    is_by_age &= len(header.sample) >= _FEWEST_TO_JUDGE and bool(columns.of(*AGE_ROLES))
    if is_named or (is_by_age and not words.FREQUENCY.match_whole(header.names[size])):
        arguments = {"positive": header.argument(*counts), "tested": header.argument(size)}
        fault = Message("read_survey.count_like_positives", **arguments)
        if is_named:
            raise InputError(fault)
        if not columns.request.names("frequency"):
            remedy = Message("read_survey.confirm_frequency", **arguments)
            raise InputError(sentences(fault, remedy))
        columns.notes.append(Message("read_survey.count_may_be_positives", **arguments))
