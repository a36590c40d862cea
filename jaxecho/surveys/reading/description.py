"""What a reading made of a table's columns, in words."""

from jaxecho.messages import Message, listed, sentences
from jaxecho.surveys.reading.body import Body
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.values import clean


def description(columns: Columns, body: Body, ages: str) -> str:
    """The columns of each role, and those left out. `ages` says how the ages were read."""
    header = columns.header
    readings = [
        Message(f"table_roles.{role}", columns=list(map(header.title, columns.of(role))))
        for role in dict.fromkeys(role for role, _ in columns.roles)
        if not role.startswith(("age", "born", "sampled", "covariate", "stage"))
    ]
    used = {position for _, position in columns.roles}
    used |= {header.the(condition.column, "where") for condition in columns.request.where}
    unused = [
        header.title(position)
        for position, name in enumerate(header.names)
        if position not in used and (name or any(map(clean, body.column(position))))
    ]
    left_out = Message("table_header.left_out", columns=listed(unused, len(unused)))
    text = Message("table_header.readings", readings=[ages, *readings])
    return sentences(text, left_out if unused else "")
