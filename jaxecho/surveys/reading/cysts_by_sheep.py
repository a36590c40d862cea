"""Tables of fertile cysts that say which sheep each came from."""

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message, sentences
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.columns import SIZES, Columns
from jaxecho.surveys.reading.groups import positive_and_tested
from jaxecho.surveys.reading.interpret import TableReader

EACH_ROW = "row"
"""As `host_id`, it says that each row is one sheep, though no column names it."""

_FERTILE = words.Words("fertil* fértil* viable* фертил* 可育")


def says_fertile(columns: Columns) -> bool:
    """Whether the one column of positives is headed as fertile cysts."""
    positions = columns.of("positive", "status")
    return len(positions) == 1 and _FERTILE.appear_in(columns.header.names[positions[0]])


def choose_sheep(columns: Columns) -> None:
    """Give the role `host_id` in a table of fertile cysts, if the user has named the sheep."""
    request = columns.request
    has_tallies = bool(columns.of("positive") and columns.of("tested", "negative"))
    if request.names("host_id") and columns.of(*SIZES):
        if not has_tallies:
            columns.notes.append(Message("read_survey.host_id_unused"))
        elif request.names("host_id") != (EACH_ROW,) or columns.header.named(EACH_ROW):
            if {*columns.given("host_id")} & {*columns.of(*SIZES)}:
                fault = Message("table_header.chosen_twice")
                raise InputError(sentences(fault, Message("model.needs_cysts_remedy")))
            columns.add("host_id", *columns.given("host_id"))


def cysts_in_rows(reader: TableReader, statuses: np.ndarray | None) -> dict[str, np.ndarray]:
    """The cysts in each row, and the fertile ones. A row that has a status is one cyst."""
    if statuses is not None:
        return {"_cysts": np.where(np.isnan(statuses), np.nan, 1.0), "_fertile": statuses}
    fertile, cysts = positive_and_tested(reader)
    return {"_cysts": cysts + 0 * fertile, "_fertile": fertile + 0 * cysts}
