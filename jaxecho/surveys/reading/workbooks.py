"""The sheets of a workbook, as a person sees them."""

import io
import posixpath
import re
import zipfile
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import numpy as np

from jaxecho.errors import InputError, suggest
from jaxecho.messages import Message, listed
from jaxecho.surveys.reading.grid import Grid

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MOST_UNPACKED_BYTES = 2_000_000_000

_FAR_ROWS = 1000
_FAR_COLUMNS = 200
_MOST_STRAYS = 100
_BUILT_IN_PERCENT = ("9", "10")
_CELL = re.compile(rb'<((?:\w+:)?c) (?=[^>]*\br="([A-Z]+)(\d+)")[^>]*(?<!/)>.*?</\1>', re.DOTALL)
_ERROR = re.compile(rb'(<(?:\w+:)?c [^>]*\bt=")e"')

_Ranges = list[tuple[tuple[int, int], tuple[int, int]]]


def sheets(data: bytes, choice: str | int | None) -> list[Grid]:
    """The sheet that is named, or else all that are not hidden."""
    import python_calamine as calamine

    try:
        data, strays = _mended(data) if data.startswith(b"PK") else (data, {})
        percent = _shown_as_percent(data) if data.startswith(b"PK") else {}
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = calamine.SheetVisibleEnum.Visible
        shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == visible]
        names = shown if choice is None else [_sheet_named(choice, book.sheet_names)]
        # The library cannot give the merged cells of an OpenDocument file.
        is_excel = data[:2] != b"PK" or not zipfile.Path(io.BytesIO(data), "content.xml").exists()
        grids = []
        for name in names:
            sheet = book.get_sheet_by_name(name, load_merged_cells=is_excel)
            merges = sheet.merged_cell_ranges if is_excel else []
            grids.append(_grid(sheet, merges, strays.get(name, []), percent.get(name)))
        return grids
    except (calamine.CalamineError, zipfile.BadZipFile, OSError, KeyError, ElementTree.ParseError):
        raise InputError(Message("table_file.unreadable_workbook")) from None


def _grid(
    sheet: "CalamineSheet", merges: _Ranges, strays: list[str], percent: frozenset[int] | None
) -> Grid:
    table = sheet.to_python(skip_empty_area=False)
    merged: dict[int, int] = {}
    # A value is repeated down its rows, but not across: one count over two organs is still one.
    for (top, left), (bottom, _) in merges:
        for row in range(top + 1, min(bottom + 1, len(table))):
            if left < len(table[row]):
                table[row][left] = table[top][left]
                merged[left] = max(merged.get(left, 0), row + 1)
    note = Message("table_file.stray_cells", cells=listed(strays)) if strays else ""
    return Grid(lambda: enumerate(table, 1), None, sheet.name, "row", note, {}, merged, percent)


def _sheet_named(choice: str | int, names: list[str]) -> str:
    for name in names:
        if name.strip().casefold() == str(choice).strip().casefold():
            return name
    if str(choice).isdecimal() and 1 <= int(choice) <= len(names):
        return names[int(choice) - 1]
    hint = suggest(str(choice), names)
    raise InputError(Message("table_file.no_sheet", sheet=choice, hint=hint))


def _mended(data: bytes) -> tuple[bytes, dict[str, list[str]]]:
    """The workbook with errors as text and without stray cells, and those cells by sheet.

    The library would give an error as a blank, and would hold every cell up to the farthest.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise InputError(Message("table_file.unpacks_too_large"))
        changed = {}
        strays = {}
        for name, path in _sheet_paths(archive).items():
            xml = archive.read(path)
            mended, strays[name] = _without_strays(xml, name)
            if b't="e"' in mended:
                mended = _ERROR.sub(rb'\1str"', mended)
            if mended is not xml:
                changed[path] = mended
        if not changed:
            return data, {}
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as out:
            for path in dict.fromkeys(archive.namelist()):
                out.writestr(path, changed.get(path) or archive.read(path))
    return copy.getvalue(), strays


def _shown_as_percent(data: bytes) -> dict[str, frozenset[int]]:
    """By sheet of an xlsx file, the columns that have numbers in a format with a percent sign."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        paths = _sheet_paths(archive)
        if "xl/styles.xml" not in archive.namelist():
            return dict.fromkeys(paths, frozenset())
        styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
        formats = {*_BUILT_IN_PERCENT} | {
            custom.get("numFmtId")
            for custom in styles.iterfind("{*}numFmts/{*}numFmt")
            if "%" in re.sub(r'"[^"]*"|\\.', "", custom.get("formatCode", ""))
        }
        cell_styles = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        numbers = "|".join(str(n) for n, style in cell_styles if style.get("numFmtId") in formats)
        cell = rf'c (?=[^>]*\bs="(?:{numbers})")(?![^>]*\bt="[si])[^>]*\br="([A-Z]+)[^>]*(?<!/)>'
        return {
            name: frozenset(
                _column_number(letters) - 1
                for letters in set(re.findall(cell.encode(), archive.read(path)) if numbers else ())
            )
            for name, path in paths.items()
        }


def _sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    return {
        sheet.get("name", ""): posixpath.normpath(paths[link])[1:]
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and paths.get(link, "").endswith(".xml")
    }


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**n for n, letter in enumerate(reversed(letters)))


def _without_strays(xml: bytes, sheet: str) -> tuple[bytes, list[str]]:
    last_row = re.search(rb'\br="(\d+)"', xml[max(xml.rfind(b"row r="), 0) :][:200])
    wide = set(re.findall(rb'r="([A-Z]{2,3})\d', xml))
    area = int(last_row[1] if last_row else 0) * max(map(_column_number, wide), default=26)
    if area < 500_000 + 30 * xml.count(b"c r=") or not (cells := list(_CELL.finditer(xml))):
        return xml, []
    rows, columns = np.array([(int(cell[3]), _column_number(cell[2])) for cell in cells]).T
    is_near = _in_the_main_run(rows, _FAR_ROWS) & _in_the_main_run(columns, _FAR_COLUMNS)
    strays = [cell for cell, near in zip(cells, is_near, strict=True) if not near]
    names = [(cell[2] + cell[3]).decode() for cell in strays]
    if len(strays) > _MOST_STRAYS:
        raise InputError(Message("table_file.many_stray_cells", sheet=sheet, cell=names[0]))
    ends = [0, *(end for cell in strays for end in cell.span()), len(xml)]
    remaining = b"".join(xml[start:stop] for start, stop in zip(ends[::2], ends[1::2], strict=True))
    return re.sub(rb"<(\w+:)?dimension [^>]*/>", b"", remaining, count=1), names


def _in_the_main_run(positions: np.ndarray, gap: int) -> np.ndarray:
    """Which positions are in the largest cluster, if a jump of over `gap` starts a new one."""
    distinct = np.unique(positions)
    run = np.cumsum(np.diff(distinct, prepend=distinct[0]) > gap)[distinct.searchsorted(positions)]
    return run == np.bincount(run).argmax()
