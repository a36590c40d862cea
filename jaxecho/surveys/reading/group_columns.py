"""Whether rows are groups with their positives, and which columns say so."""

import re

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.surveys.dog_samples import is_farm
from jaxecho.surveys.reading import scales, values, words
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.identities import ages_repeat, has_identities, is_identity

_OTHER_SUBJECTS = words.PEOPLE | words.OTHER_DISEASES | words.FLOCKS


def is_percentage(columns: Columns, position: int) -> bool:
    name = columns.header.names[position]
    texts = columns.texts(position)
    if any(not np.isnan(values.split_percentage(text)[1]) for text in texts):
        return False
    is_shown = position in (columns.header.grid.shown_as_percent or ())
    return is_shown or scales.is_rate(name) or any(t.endswith(("%", "‰")) for t in texts)


def _size_columns(columns: Columns, named: list[int]) -> list[int]:
    """The unused columns among `named` that could hold numbers of hosts."""
    names = columns.header.names
    numeric = filter(columns.is_numeric, columns.unused(named))
    positions = [i for i in numeric if not is_percentage(columns, i)]
    positions = [i for i in positions if not words.WEIGHT_OR_MONEY.appear_in(names[i])]
    return [i for i in positions if not words.says_cumulative(names[i])] or positions


def _counts_hosts(name: str) -> bool:
    """Whether a name such as "Number with cysts" counts hosts, though it speaks of parasites."""
    return words.WITH.appear_in(name) and words.COUNT.appear_in(name)


def count_columns(columns: Columns) -> list[int]:
    header = columns.header
    unless = words.NOT_THE_COUNT | words.FREQUENCY
    named = header.like(words.COUNT, unless | words.HOSTS) or header.like(words.COUNT, unless)
    return [i for i in columns.unused(named) if not _counts_hosts(header.names[i])]


def numbers_examined(columns: Columns) -> list[int]:
    header = columns.header
    unless = words.POSITIVE | words.NOT_THE_EXAMINED | words.COUNT | words.CONDEMNED
    named = header.like(words.EXAMINED)
    named = [i for i in named if not unless.appear_in(_without_number_words(header.names[i]))]
    sizes = _on_topic(columns, _size_columns(columns, named))
    scaled = [i for i in sizes if scales.stated_multiplier(header.names[i]) > 1]
    return [i for i in sizes if columns.is_whole(i) or i in scaled]


def _without_number_words(name: str) -> str:
    """Drop words such as "Anzahl", which count parasites only when no other word says what."""
    return re.sub(r"anzahl|количество|数量|\bcounts?\b|\bhydatid\b", "", name.lower())


def numbers_tested(columns: Columns) -> list[int]:
    header = columns.header
    unless = words.POSITIVE | words.NEGATIVE | words.CONDEMNED | words.COUNT
    unless |= words.HOUSEHOLD | words.NOT_THE_EXAMINED
    animals = [i for i in header.like(words.ANIMALS, unless) if not is_identity(columns, i)]
    tested = header.like(words.TESTED, unless)
    named = numbers_examined(columns) or _on_topic(columns, _size_columns(columns, tested))
    return named or _size_columns(columns, animals)


def numbers_positive(columns: Columns) -> list[int]:
    header = columns.header
    named = header.like(words.POSITIVE | words.CONDEMNED, words.NEGATIVE | words.MEAN)
    named += [i for i, name in enumerate(header.names) if _counts_hosts(name)]
    positions = _on_topic(columns, _size_columns(columns, sorted({*named})))
    return [i for i in positions if not _counts_parasites(header.names[i])] or positions


def _on_topic(columns: Columns, positions: list[int]) -> list[int]:
    """In records, drop the columns of people, flocks and other diseases. A survey may be of any."""
    if not (columns.of("host") or "host" in columns.request.columns):
        return positions
    is_of_farms = not columns.of("host") and any(map(is_farm, columns.request.names("host")))
    others = words.PEOPLE | words.OTHER_DISEASES if is_of_farms else _OTHER_SUBJECTS
    return [i for i in positions if not others.appear_in(columns.header.names[i])]


def _counts_parasites(name: str) -> bool:
    """True of "positive cysts", and false of "hydatid positive" or "number with cysts"."""
    is_of_hosts = _counts_hosts(name) or words.CONDEMNED.appear_in(name)
    is_of_hosts |= words.ECHINOCOCCUS.appear_in(name) and not words.CYSTS.appear_in(name)
    return words.COUNT.appear_in(_without_number_words(name)) and not is_of_hosts


def _doubt_the_positives(columns: Columns, positive: int, tested: int) -> None:
    """Refuse a vague heading, such as "cases", if another column could hold the positives."""
    header = columns.header
    name = header.names[positive]
    if words.ECHINOCOCCUS.appear_in(name):
        return
    is_vague = words.CASES.appear_in(name)
    unrelated = words.YEAR | words.PERIOD | words.MONTH | words.QUARTER | words.PLACE | words.MEAN
    unrelated |= words.NEGATIVE | words.TESTED | words.HOUSEHOLD | words.IDENTITY | words.CYSTS
    unrelated |= _OTHER_SUBJECTS
    sizes = filter(columns.is_whole, _size_columns(columns, columns.others()))
    rivals = [i for i in sizes if header.names[i] and not columns.exceeds(i, tested)]
    rivals = [i for i in rivals if is_vague or words.ECHINOCOCCUS.appear_in(header.names[i])]
    rivals = [i for i in rivals if not unrelated.appear_in(header.names[i])]
    rivals = [i for i in rivals if not words.NUMBER.match_whole(header.names[i])]
    if rivals:
        choices = [f"--positive {header.argument(i)}" for i in (*rivals, positive)]
        names = header.quoted([*rivals, positive])
        raise InputError(Message("table_shape.several_positives", columns=names, choices=choices))
    if words.CONDEMNED.appear_in(name):
        columns.notes.append(Message("table_shape.condemned", column=name))


def _holds_fractions(columns: Columns, position: int) -> bool:
    texts = columns.texts(position)
    return bool(texts) and 2 * sum(values.fraction(text) is not None for text in texts) > len(texts)


def choose_groups(columns: Columns, is_expected: bool = False) -> bool:
    """Give the roles of a grouped table, in any way that those are published, if it is one."""
    header = columns.header
    request = columns.request
    chosen = columns.given("positive")
    is_asked = any(map(request.names, ("tested", "negative", "prevalence")))
    if len(chosen) > 1 and is_asked:
        raise InputError(Message("table_shape.several_tests"))
    if len(chosen) > 1 or request.rules_out("tested") or (request.positive_codes and not is_asked):
        return False
    if not is_asked and _choose_fraction(columns):
        return True
    positives = list(chosen) or numbers_positive(columns)
    tested = [i for i in columns.given("tested") or numbers_tested(columns) if i not in positives]
    if request.names("prevalence") or not positives:
        if _choose_prevalence(columns, tested, is_asked or is_expected):
            return True
        if is_asked:
            raise InputError(Message("table_shape.tested_alone"))
        return False

    named_negative = header.like(words.NEGATIVE)
    negatives = list(columns.given("negative")) or _size_columns(columns, named_negative)
    has_only_negatives = negatives and not (request.names("tested") or numbers_examined(columns))
    is_by_negatives = request.names("negative") or has_only_negatives
    role, sizes = ("negative", negatives) if is_by_negatives else ("tested", tested)
    if not sizes or not (is_asked or is_expected or _are_groups(columns, positives, sizes, role)):
        return False
    columns.add("positive", header.only(positives, "positive"))
    columns.add(role, header.only(sizes, role))
    if not chosen and role == "tested":
        _doubt_the_positives(columns, positives[0], sizes[0])
    return True


def _choose_fraction(columns: Columns) -> bool:
    header = columns.header
    chosen = columns.given("positive")
    if not (positions := [i for i in chosen or columns.others() if _holds_fractions(columns, i)]):
        return False
    is_named = (words.POSITIVE | words.TESTED | words.STATUS).appear_in(header.names[positions[0]])
    if not (chosen or is_named) and (header.like(words.COUNT | words.STATUS) or len(positions) > 1):
        return False
    columns.add("fraction", header.only(positions, "positive"))
    return True


def _choose_prevalence(columns: Columns, tested: list[int], is_expected: bool) -> bool:
    shares = [i for i in columns.others() if is_percentage(columns, i) and columns.is_numeric(i)]
    shares = list(columns.given("prevalence")) or _on_topic(columns, shares)
    if not (shares and tested and (is_expected or numbers_examined(columns))):
        return False
    or_else = Message("table_shape.or_name_positives")
    share = columns.header.only(shares, "prevalence", or_else)
    columns.add("tested", columns.header.only(tested, "tested"))
    exact = [] if columns.given("prevalence") else _numbers_behind(columns, share, tested[0])
    columns.add(*(("positive", exact[0]) if len(exact) == 1 else ("prevalence", share)))
    return True


def _numbers_behind(columns: Columns, share: int, tested: int) -> list[int]:
    """Columns of any name that the percentages were worked out from. They are not rounded."""
    rates = columns.numbers(share)
    heading = columns.header.names[share]
    if np.nanmax(rates, initial=0) < 10 * scales.rounding_step(rates):
        return []  # one digit proves little
    positions = []
    for i in filter(columns.is_whole, _size_columns(columns, columns.others())):
        numbers = columns.numbers(i)
        is_off = scales.disagreement(rates, heading, numbers, columns.numbers(tested))
        is_complete = np.array_equal(np.isnan(numbers), np.isnan(rates))
        positions += [i] if is_complete and is_off is not None and not is_off.any() else []
    return positions


def _are_groups(columns: Columns, positives: list[int], sizes: list[int], role: str) -> bool:
    """Whether rows are groups, not hosts. `sizes` are the columns of the tested or the negative."""
    header = columns.header
    counts = [i for i in count_columns(columns) if i not in (*positives, *sizes)]
    has_many = max(map(columns.largest, positives)) > 1
    is_large = max(map(columns.largest, sizes)) > 1
    repeats = ages_repeat(columns, *positives, *sizes)
    is_named = numbers_examined(columns)
    if columns.given("positive"):
        return has_many or bool(is_named and is_large)
    if counts and (repeats or not (has_many or (is_large and is_named))):
        return False
    is_of_hosts = has_identities(columns)
    if not is_large or (has_many and not (counts and is_of_hosts)):
        return True
    if (is_named or role == "negative") and not (repeats or is_of_hosts):
        return True
    positive = f"--positive {header.argument(positives[0])}"
    as_hosts = [] if counts else [f"{positive} --tested none"]
    if counts or not is_named:
        as_hosts.append(f"--count {header.argument((counts or sizes)[0])}")
    raise host_or_group(f"{positive} --{role} {header.argument(sizes[0])}", as_hosts)


def host_or_group(as_groups: str, as_hosts: list[str]) -> InputError:
    """The question for a table that has two readings, with the flags that choose between them."""
    as_hosts = [f"{flags} --frequency none" for flags in as_hosts]
    return InputError(Message("table_shape.host_or_group", as_groups=as_groups, as_hosts=as_hosts))
