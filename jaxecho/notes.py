"""The notes that must follow a result into its plots and reports, known by their codes."""

from collections.abc import Iterable

from jaxecho.messages import Message, code_of

SYNTHETIC = "notes.synthetic_"
WEAK_FIT = "notes.weak_"
MULTIPLES = "notes.multiples_"
ROUGH = "notes.rough_"
INCOMPLETE = "notes.incomplete_"
UNREACHED_DATE = "notes.dates_"

# Part of the file formats, so these cannot change.
_OPENINGS_IN_FILES = {
    "Synthetic": SYNTHETIC,
    "Weak fit": WEAK_FIT,
    "Every count is a multiple": MULTIPLES,
    "Rough answer": ROUGH,
    "Left out for want of a value": INCOMPLETE,
    "Check the dates: ": UNREACHED_DATE,
}


def has_mark(note: str, mark: str) -> bool:
    return code_of(note).startswith(mark)


def marked(notes: Iterable[str], mark: str) -> list[str]:
    return [note for note in notes if has_mark(note, mark)]


def note_from_file(note: object) -> str:
    """A note that was typed, or stored as bare text, with the mark that its opening gives it."""
    if isinstance(note, Message):
        return note
    for opening, mark in _OPENINGS_IN_FILES.items():
        if str(note).startswith(opening):
            return Message(f"{mark}as_written", text=note)
    return str(note)
