"""Where a table came from, for the messages about it."""

import dataclasses
from collections.abc import Sequence

from jaxecho.errors import InputError
from jaxecho.messages import listed
from jaxecho.summary import counted


@dataclasses.dataclass(frozen=True)
class Origin:
    """Where a survey came from, and what was made of it on the way."""

    source: str = "Survey"
    row_word: str = "row"
    columns: str = ""
    notes: tuple[str, ...] = ()
    dropped: tuple[int, ...] = ()

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.source}, {self.row_word} {line}: {message}")

    def rows(self, lines: Sequence[int]) -> str:
        """Such as "lines 4 and 7"."""
        return f"{self.row_word}{'s' if len(lines) > 1 else ''} {listed(lines, 30)}"

    @property
    def dropped_text(self) -> str:
        if not self.dropped:
            return "No row dropped."
        rows = counted(len(self.dropped), "row")
        return f"Dropped {rows} with a missing value: {self.rows(self.dropped)}."
