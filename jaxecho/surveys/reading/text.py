"""From the bytes of a text file to rows of cells: encoding, line ends and separator."""

import codecs
import contextlib
import csv
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence

from jaxecho.errors import InputError
from jaxecho.messages import Message

Row = tuple[int, Sequence[object]]
"""A line number, counted from 1, and the cells on that line."""
Rows = Callable[[], Iterator[Row]]

SEPARATORS = ("\t", ";", ",", "|", "，", "；")

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMON_CODE_PAGES = ("cp1252", "cp1251", "gb18030", "kz1048")
_CODE_PAGES = (*_COMMON_CODE_PAGES, "koi8_r", "cp866", "big5", "cp1254", "mac_roman", "cp850")
_SAMPLE_BYTES = 1 << 14
_ALIGNED_SAMPLE = 2000


def decode(data: bytes, encoding: str | None, merit: Callable[[str], int]) -> tuple[str, str]:
    """The text, and a note if its encoding had to be guessed.

    Digits are the same in every code page, so the best guess is the one that yields the most
    words of a survey, as counted by `merit`.
    """
    encoding = encoding or _declared_encoding(data)
    try:
        return data.decode(encoding or "utf-8").removeprefix("\ufeff"), ""
    except (LookupError, ValueError) as error:
        if not isinstance(error, UnicodeError):
            raise InputError(Message("table_file.unknown_encoding", encoding=encoding)) from None
        if encoding:
            raise InputError(Message("table_file.wrong_encoding", encoding=encoding)) from None

    sample = _foreign_lines(data)
    readable = []
    for page in _CODE_PAGES:
        with contextlib.suppress(UnicodeError):
            data.decode(page)
            readable.append(page)
    merits = {page: merit(sample.decode(page)) for page in readable}
    tied = [page for page in readable if merits[page] == max(merits.values())]
    best = tied[0]
    if len(tied) > 1:
        from charset_normalizer import from_bytes

        guess = from_bytes(sample, cp_isolation=tied).best()
        # Words of Western languages mix accented letters with plain ones; other scripts do not.
        western = best == "cp1252" and not re.search(rb"[\x80-\xff]{3}", sample)
        best = best if western or guess is None else guess.encoding
    return data.decode(best), Message("table_file.guessed_encoding", guessed_encoding=best)


def _foreign_lines(data: bytes) -> bytes:
    """The first lines that are not ASCII. They are whole, so no character is split."""
    lines = []
    size = 0
    for match in re.finditer(rb"(?<![^\r\n])[^\r\n\x80-\xff]*+[^\r\n]+", data):
        lines.append(match[0])
        if (size := size + len(match[0])) > _SAMPLE_BYTES:
            break
    return b"\n".join(lines)


def _declared_encoding(data: bytes) -> str | None:
    for byte_order_mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(byte_order_mark):
            return encoding
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 6 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def splittings(text: str) -> list[tuple[str, Rows]]:
    """Each separator that the text might have, with the rows that it would give."""
    text = re.sub(r"\r+\n|\r", "\n", text).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(Message("table_file.not_text"))
    if declared := re.match(r'"?sep=(.)"?[^\n]*\n', text, re.IGNORECASE):
        return [(declared[1], lambda: itertools.islice(_delimited(text, declared[1]), 1, None))]
    head = text[:_SAMPLE_BYTES]
    separators = (separator for separator in SEPARATORS if separator in head)
    delimited = [(mark, functools.partial(_delimited, text, mark)) for mark in separators]
    return [*delimited, (" ", lambda: _aligned(text))]


def _delimited(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != " ")
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallowed_rows(cells, separator):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(Message("table_file.unclosed_quote", line=line)) from None


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell that spans lines holds what look like whole rows of the table."""
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    row_like = re.compile(rf"(^|{re.escape(separator)})\s*\d[\d.,]*\s*($|{re.escape(separator)})")
    return any(separator in line and row_like.search(line) for line in later_lines)


def _aligned(text: str) -> Iterator[Row]:
    """Cells set apart by spaces. A short or long row is cut where the other rows are cut."""
    lines = text.expandtabs().split("\n")
    sample = [_tokens(line) for line in lines[:_ALIGNED_SAMPLE]]
    widths = [len(tokens) for tokens in sample if any(re.search(r"\d", t[0]) for t in tokens)]
    width = max(set(widths), key=widths.count, default=0)
    full_rows = [tokens for tokens in sample if len(tokens) == width]
    starts = [min(tokens[i].start() for tokens in full_rows) for i in range(width)]
    ends = [max(tokens[i].end() for tokens in full_rows) for i in range(width)]
    lined_up = all(end < start for end, start in zip(ends, starts[1:], strict=False))
    for number, line in enumerate(lines, 1):
        if re.fullmatch(r"[-=+_ ]*", line):
            continue
        tokens = _tokens(line)
        cells = [token[0].strip('"') for token in tokens]
        if len(tokens) != width:
            phrases = list(re.finditer(r"\S+(?: \S+)*", line))
            if len(phrases) == width:
                cells = [phrase[0].strip('"') for phrase in phrases]
            elif lined_up and (placed := _by_position(tokens, starts, ends)):
                cells = placed
        yield number, cells


def _tokens(line: str) -> list[re.Match[str]]:
    return list(re.finditer(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?', line))


def _by_position(
    tokens: list[re.Match[str]], starts: list[int], ends: list[int]
) -> list[str] | None:
    cells = [""] * len(starts)
    for token in tokens:
        start, stop = token.span()
        touched = [i for i, end in enumerate(ends) if start < end and stop > starts[i]]
        if len(touched) != 1:
            return None
        cells[touched[0]] = f"{cells[touched[0]]} {token[0]}".strip(' "')
    return cells
