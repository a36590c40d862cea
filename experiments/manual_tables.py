"""Let a script write its own table in the manual.

A page marks the place of a table with a line `<!-- NAME -->`, which the table follows directly.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).parents[1]
VALIDATION, BENCHMARKS = ROOT / "docs/validation.md", ROOT / "docs/benchmarks.md"


def _line(cells: Sequence[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |\n"


def _split(page: Path, name: str) -> tuple[str, list[str], str]:
    """The text before the table, the table's lines, and the text after it."""
    text = page.read_text("utf-8")
    table = re.search(rf"(?<=^<!-- {re.escape(name)} -->\n)(\|.*\n)*", text, re.MULTILINE)
    if table is None:
        raise LookupError(f"{page.name} has no line <!-- {name} -->")
    return text[: table.start()], table[0].splitlines(keepends=True), text[table.end() :]


def write_table(
    page: Path,
    name: str,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    is_full_run: bool = True,
) -> None:
    """Print the table, and put it in the page unless the run was of another size than it states."""
    table = "".join([_line(header), "|---" * len(header) + "|\n", *map(_line, rows)])
    print(table, flush=True)
    before, _, after = _split(page, name)
    if is_full_run:
        page.write_text(before + table + after, "utf-8", newline="\n")


def write_row(page: Path, name: str, row: Sequence[object]) -> None:
    """Replace the row that has the same first cell. Rows that were not measured again stay."""
    before, lines, after = _split(page, name)
    labels = [line.split("|")[1].strip() for line in lines]
    if row[0] not in labels:
        raise LookupError(f"The table {name} of {page.name} has no row {row[0]}")
    lines[labels.index(row[0])] = _line(row)
    page.write_text("".join([before, *lines, after]), "utf-8", newline="\n")
