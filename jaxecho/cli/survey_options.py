"""The flags that say how to read a survey."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxecho.cli.output import Output

if TYPE_CHECKING:
    from jaxecho.surveys.survey import Survey

_FLAGS = {
    "the columns, by name or number": {
        "age": ("COLUMN", 'ages; "years + months" adds two up; or none'),
        "count": ("COLUMN", 'counts; "A + B" adds columns up'),
        "positive": (
            "COLUMN",
            "results (0/1, yes/no) or numbers positive; repeat for several tests",
        ),
        "tested": ("COLUMN", "with --positive: the number tested in each row, or none"),
        "negative": ("COLUMN", "in place of --tested: the number negative"),
        "prevalence": ("COLUMN", "in place of --positive: the share or percentage positive"),
        "frequency": ("COLUMN", "the number of hosts in each row, or none"),
        "host_id": (
            "COLUMN",
            "what tells hosts apart, if each has several rows, or the sheep of fertile cysts; "
            "row, if each row is a sheep; or none",
        ),
        "cluster": ("COLUMN", "flocks or villages, which the bootstrap resamples whole"),
        "age_upper": ("COLUMN", "the upper ends of age bands"),
        "born": ("COLUMN", "in place of --age: dates of birth"),
        "sampled": ("COLUMN", "with --born: dates of examination"),
        "ignore": ("COLUMN", "a column that plays no part, and is not to be asked about"),
    },
    "how values are written": {
        "age_unit": (
            "UNIT",
            "days, weeks, months, years, teeth or pairs, or the column that has it",
        ),
        "oldest": ("YEARS", "the end of an open age band such as 5+"),
        "dentition": ("CLASS=AGES", 'the ages of a class, as in "4=2-3" or "lamb=0-1"'),
        "date_order": ("ORDER", "dmy or mdy"),
        "multiplier": ("N", "what each parasite counted was multiplied by, as for eggs per gram"),
        "prevalence_per": ("N", "the scale of --prevalence: 1, 100 for percent, 1000 and so on"),
        "in_thousands": ("COLUMN", "numbers of hosts that are in thousands, or none"),
        "missing": ("CODE", "a code for a missing value"),
        "positive_code": ("CODE", "a code for a positive result"),
        "negative_code": ("CODE", "a code for a negative result, or for a count of 0"),
        "decimal": ("MARK", "the decimal mark, . or ,"),
    },
    "which part of the file": {
        "where": ("COLUMN=VALUE", 'the rows to keep, as in "species=dog|fox" or "sex!=male"'),
        "skip_lines": ("LINES", 'lines to leave out, as in "5,9-12"'),
        "keep_lines": ("LINES", "lines that are data, though they look like totals or repeats"),
        "sheet": ("SHEET", "the sheet of a workbook, by name or number"),
        "encoding": ("NAME", "the text's encoding, such as cp1251"),
    },
}
_REPEATED_COLUMNS = "count", "positive", "ignore", "in_thousands"
_REPEATED_CODES = "dentition", "missing", "positive_code", "negative_code"
_REPEATED = *_REPEATED_COLUMNS, *_REPEATED_CODES, "where", "skip_lines", "keep_lines"
_NUMBERS = ("oldest", "multiplier", "prevalence_per")


def ages(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file",
        metavar="FILE",
        help="text, a workbook, SPSS or Stata; - for standard input; example:sheep or example:dogs",
    )
    for title, flags in _FLAGS.items():
        group = command.add_argument_group(title)
        for name, (metavar, text) in flags.items():
            group.add_argument(
                f"--{name.replace('_', '-')}",
                action="append" if name in _REPEATED else "store",
                type=float if name in _NUMBERS else str,
                metavar=metavar,
                help=text,
            )
        if "oldest" in flags:
            group.add_argument(
                "--completed-years", action="store_true", help="an age of n means from n to n + 1"
            )
    command.add_argument(
        "--age-classes", type=ages, metavar="A,B,...", help="the ages at which tables are cut"
    )


def options(parsed: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `read_survey`."""
    names = ["completed_years", *(name for flags in _FLAGS.values() for name in flags)]
    return {name: getattr(parsed, name) for name in names} | {"group": parsed.by}


def _left_out_fertile(parsed: argparse.Namespace, survey: "Survey") -> bool:
    """Whether `cysts` was guessed to be a count, beside `fertile`, in a file that reads twice."""
    names = {name.strip().lower() for name in survey._table.names} if survey._table else set()
    is_guess = survey.outcome == "count" and not parsed.count
    reads_twice = parsed.file.startswith("example:") or Path(parsed.file).is_file()
    return is_guess and reads_twice and names >= {"cysts", "fertile"}


def read(parsed: argparse.Namespace, output: Output, **more: Any) -> "Survey":
    """Read the survey, and say on standard error what was read."""
    from jaxecho.surveys.reading.read import read_survey
    from jaxecho.surveys.survey import drop_incomplete_hosts

    survey = read_survey(parsed.file, **options(parsed), **more)
    if getattr(parsed, "model", None) == ["fertility"] and _left_out_fertile(parsed, survey):
        tallies: dict[str, Any] = {"positive": "fertile", "tested": "cysts"}
        survey = read_survey(parsed.file, **options(parsed) | tallies, **more)
    survey = drop_incomplete_hosts(survey, more.get("covariates", ()))
    output.protect(parsed.file)
    output.show([survey], as_note=True)
    return survey
