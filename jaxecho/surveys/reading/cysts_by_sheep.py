"""Tables of fertile cysts that say which sheep each came from."""

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message, sentences
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.age_columns import AGE_ROLES
from jaxecho.surveys.reading.columns import SIZES, Columns
from jaxecho.surveys.reading.groups import positive_and_tested
from jaxecho.surveys.reading.interpret import TableReader

EACH_ROW = "row"
"""As `host_id`, it says that each row is one sheep, though no column names it."""

_FERTILE = words.Words("fertil* fértil* viable* фертил* 可育")
_ONE_ANIMAL = words.SHEEP | words.Words("animal tag eartag caravana crotal 耳标")
_NAME_OF_AN_ANIMAL = _ONE_ANIMAL | words.Words("id identifier ear no nr number 编号")
_FEWEST_TO_JUDGE = 20


def says_fertile(columns: Columns) -> bool:
    """Whether the one column of positives is headed as fertile cysts."""
    positions = columns.of("positive", "status")
    return len(positions) == 1 and _FERTILE.appear_in(columns.header.names[positions[0]])


def choose_sheep(columns: Columns) -> None:
    """Give the role `host_id` in a table of fertile cysts, if it is by sheep."""
    request = columns.request
    has_tallies = bool(columns.of("positive") and columns.of("tested", "negative"))
    if "host_id" not in request.columns:
        if says_fertile(columns) and (has_tallies or columns.of("status")):
            _recognise_sheep(columns, has_tallies)
    elif request.names("host_id") and columns.of(*SIZES):
        if not has_tallies:
            columns.notes.append(Message("read_survey.host_id_unused"))
        elif request.names("host_id") != (EACH_ROW,) or columns.header.named(EACH_ROW):
            if {*columns.given("host_id")} & {*columns.of(*SIZES)}:
                fault = Message("table_header.chosen_twice")
                raise InputError(sentences(fault, Message("model.needs_cysts_remedy")))
            columns.add("host_id", *columns.given("host_id"))


def _recognise_sheep(columns: Columns, has_tallies: bool) -> None:
    """Only a heading that speaks of one animal will do, since a bare "id" may be a flock's."""
    header = columns.header
    named = [
        i
        for i in columns.unused(header.like(_ONE_ANIMAL))
        if all(map(_NAME_OF_AN_ANIMAL.match_whole, words.normalise(header.names[i]).split()))
        and len(set(columns.texts(i))) >= _FEWEST_TO_JUDGE
    ]
    if len(named) != 1 or not columns.has_repeats(*columns.of(*AGE_ROLES)):
        return
    # A column "sheep" could also say how many a row pools. It would then repeat a value, or else
    # hold large ones, with many cysts in every row.
    if has_tallies:
        cysts = columns.numbers(columns.of("tested", "negative")[0])
        if columns.has_repeats(*named) or np.count_nonzero(cysts <= 2) < 0.1 * cysts.size:
            return
    elif not columns.has_repeats(*named) or _ages_differ(columns, named[0]):
        return
    columns.add("host_id", *named)
    columns.notes.append(Message("read_survey.names_sheep", column=header.quoted(named)))


def _ages_differ(columns: Columns, sheep: int) -> bool:
    """Whether two rows with the same name have different ages."""
    cells = map(columns.header.column, (sheep, *columns.of(*AGE_ROLES)))
    return len(set(zip(*cells, strict=True))) > len(set(columns.header.column(sheep)))


def cysts_in_rows(reader: TableReader, statuses: np.ndarray | None) -> dict[str, np.ndarray]:
    """The cysts in each row, and the fertile ones. A row that has a status is one cyst."""
    if statuses is not None:
        return {"_cysts": np.where(np.isnan(statuses), np.nan, 1.0), "_fertile": statuses}
    fertile, cysts = positive_and_tested(reader)
    return {"_cysts": cysts + 0 * fertile, "_fertile": fertile + 0 * cysts}
