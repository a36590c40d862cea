"""Answer the reader's questions, with the options that its errors give."""

import io
import re
import shlex

import openpyxl

import jaxecho as je

_ADVICE = re.compile(r'(?:--[a-z-]+ (?:"[^"]*"|none|ym|years|-(?!-)|\d+) ?)+')
_REPEATED = ("dentition", "where")


def table(text):
    """From rows that are set apart by " / "."""
    return io.StringIO(text.replace(" / ", "\n") + "\n")


def workbook(rows, formats=(), merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for column, number_format in dict(formats).items():
        for cell in book.active[column]:
            cell.number_format = number_format
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(data := io.BytesIO())
    return io.BytesIO(data.getvalue())


def _options(flags):
    parts, options = shlex.split(flags), {}
    for flag, value in zip(parts[::2], parts[1::2], strict=True):
        name = flag[2:].replace("-", "_")
        if name in _REPEATED:
            options.setdefault(name, []).append(value)
        else:
            options[name] = float(value) if name == "prevalence_per" else value
    return options


def readings(read, source, depth=2, **options):
    """The one reading, or else every reading that the advice leads to."""
    try:
        return [read(table(source) if isinstance(source, str) else source, **options)]
    except je.InputError as error:
        advised = map(_options, _ADVICE.findall(str(error))) if depth else ()
        return [r for more in advised for r in readings(read, source, depth - 1, **options | more)]


def counts(records):
    return list(zip(records.positive.tolist(), records.tested.tolist(), strict=True))
