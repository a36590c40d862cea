"""The flags that say how to read a survey."""

import argparse
from typing import TYPE_CHECKING

from jaxecho.cli.output import Output

if TYPE_CHECKING:
    from jaxecho.surveys.survey import Survey

_OPTIONS = {
    "age": ("COLUMN", "the column of ages, by name or number, or 'none'"),
    "tested": ("COLUMN", "with --positive: the number tested in each row"),
    "frequency": ("COLUMN", "the number of hosts in each row, or 'none'"),
    "cluster": ("COLUMN", "flocks or villages, which the bootstrap resamples whole"),
    "age_unit": ("UNIT", "days, weeks, months or years (default: as the file says, else years)"),
    "decimal": ("MARK", "the decimal mark, . or ,"),
    "sheet": ("SHEET", "the sheet of a workbook, by name or number"),
    "encoding": ("NAME", "the text's encoding, such as cp1251"),
}


def ages(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file",
        metavar="FILE",
        help="text or a workbook; - for standard input; example:sheep or example:dogs",
    )
    group = command.add_argument_group("reading the survey")
    group.add_argument(
        "--count",
        action="append",
        metavar="COLUMN",
        help='the column of counts; "A + B" adds columns up',
    )
    group.add_argument(
        "--positive",
        action="append",
        metavar="COLUMN",
        help="results (0/1, yes/no) or numbers positive; repeat it for several tests",
    )
    for name, (metavar, text) in _OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
    group.add_argument(
        "--completed-years", action="store_true", help="an age of n means from n to n + 1"
    )
    group.add_argument(
        "--oldest", type=float, metavar="YEARS", help="the end of an open age band such as 5+"
    )
    command.add_argument(
        "--age-classes", type=ages, metavar="A,B,...", help="the ages at which tables are cut"
    )


def read(parsed: argparse.Namespace, output: Output) -> "Survey":
    """Read the survey, and say on standard error what was read."""
    from jaxecho.surveys.reading.read import read_survey

    options = {
        name: getattr(parsed, name)
        for name in (*_OPTIONS, "count", "positive", "completed_years", "oldest")
    }
    survey = read_survey(parsed.file, group=getattr(parsed, "by", None), **options)
    output.protect(parsed.file)
    output.show([survey], as_note=True)
    return survey
