"""Where a table came from, for the messages about it."""

import dataclasses
from collections.abc import Sequence

from jaxecho.errors import InputError, error_in
from jaxecho.messages import Message, listed


@dataclasses.dataclass(frozen=True)
class Origin:
    """Where a survey came from, and what was made of it on the way."""

    source: str = Message("survey.unnamed")
    row_word: str = "row"
    """Either "row" or "line"."""
    columns: str = ""
    notes: tuple[str, ...] = ()
    dropped: tuple[int, ...] = ()

    def error(self, line: int, message: str) -> InputError:
        """An error about one row, after the source and the row's number."""
        row = self.rows([line])
        return InputError(Message("survey.error_in_row", source=self.source, row=row, text=message))

    def table_error(self, message: str) -> InputError:
        """An error about the whole table, after its source."""
        return error_in(self.source, message)

    def rows(self, lines: Sequence[int]) -> Message:
        """Such as "lines 4 and 7"."""
        is_row = self.row_word == "row"
        if len(lines) == 1:
            return Message("survey.row" if is_row else "survey.line", line=int(lines[0]))
        return Message("survey.rows" if is_row else "survey.lines", lines=listed(lines, 30))

    @property
    def dropped_text(self) -> Message:
        if not self.dropped:
            return Message("survey.none_dropped")
        return Message("survey.dropped", count=len(self.dropped), rows=self.rows(self.dropped))
