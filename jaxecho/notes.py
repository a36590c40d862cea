"""The notes that must follow a result into its plots and reports.

Saved files hold notes as plain text, so a note is known by its first words, which cannot change.
"""

from collections.abc import Iterable

SYNTHETIC, WEAK_FIT, MULTIPLES = "Synthetic", "Weak fit", "Every count is a multiple"
ROUGH = "Rough answer"
INCOMPLETE = "Left out for want of a value"


def marked(notes: Iterable[str], mark: str) -> list[str]:
    return [note for note in notes if note.startswith(mark)]
