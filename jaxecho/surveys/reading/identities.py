"""Columns that tell hosts apart, or that cut a table into parts."""

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.age_columns import AGE_ROLES
from jaxecho.surveys.reading.columns import Columns

_MOST_ORGANS = 6


def is_identity(columns: Columns, position: int) -> bool:
    name = columns.header.names[position]
    unless = words.NOT_AN_IDENTITY | words.COUNT | words.HOSTS | words.TESTED | words.POSITIVE
    return words.IDENTITY.appear_in(name) and not unless.appear_in(name)


def has_identities(columns: Columns) -> bool:
    """Whether a column gives every row a different name, as a table of hosts would."""
    return any(is_identity(columns, i) and not columns.has_repeats(i) for i in columns.others())


def strata(columns: Columns, *apart_from: int) -> list[int]:
    """The columns that could cut a table into parts, such as sex or year."""
    others = set(columns.others()) - {*apart_from}
    few = [i for i in others if 2 * len(set(columns.texts(i))) <= len(columns.header.sample)]
    return sorted({*few, *columns.of("group", "cluster")})


def ages_repeat(columns: Columns, *apart_from: int) -> bool:
    """Whether some age has two rows in one stratum, as a table of age classes would not."""
    return columns.has_repeats(*columns.of(*AGE_ROLES), *strata(columns, *apart_from))


def choose_host_id(columns: Columns) -> None:
    """Rows with the same identity are one host if a column names their organs."""
    header = columns.header
    others = columns.others()
    if "host_id" in columns.request.columns:
        columns.add("host_id", *columns.given("host_id"))
        return
    organs = [i for i in others if _names_organs(columns, i)]
    repeated = [i for i in others if i not in organs and _could_name_hosts(columns, i)]
    named = [i for i in repeated if is_identity(columns, i)]
    unique_by_organ = [i for i in repeated if organs and not columns.has_repeats(i, organs[0])]
    if len(named) == 1 and named[0] in unique_by_organ:
        columns.add("host_id", named[0])
        columns.notes.append(Message("table_shape.organs_added_up", column=header.quoted(named)))
    elif organs and not has_identities(columns):
        of_animals = [i for i in unique_by_organ if words.ANIMALS.appear_in(header.names[i])]
        if likely := named or of_animals or unique_by_organ:
            fields = {"column": header.quoted(organs[:1]), "host_id": header.argument(likely[0])}
            raise InputError(Message("table_shape.organs_without_hosts", **fields))
        named = organs
    if named and not columns.of("host_id"):
        columns.notes.append(Message("table_shape.not_added_up", column=header.quoted(named[:1])))


def _could_name_hosts(columns: Columns, position: int) -> bool:
    distinct = len(set(columns.texts(position)))
    return _MOST_ORGANS * distinct >= len(columns.header.sample) and columns.has_repeats(position)


def _names_organs(columns: Columns, position: int) -> bool:
    texts = set(columns.texts(position))
    is_named = words.ORGAN.appear_in(columns.header.names[position])
    are_organs = 2 * sum(map(words.ORGANS.appear_in, texts)) > len(texts)
    return 1 < len(texts) < 20 and (are_organs or is_named)
