"""Write a commented starter study with example data, or a blank workbook for records."""

import argparse
from collections.abc import Mapping
from pathlib import Path

from jaxecho.errors import InputError
from jaxecho.messages import Message, printable

_WORKBOOK = "records.xlsx"


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("folder", type=Path, nargs="?", metavar="DIR", help="where to write it")
    kinds = command.add_mutually_exclusive_group()
    kinds.add_argument(
        "--workbook",
        action="store_true",
        help=f"write only {_WORKBOOK}, a blank workbook whose columns check what is typed",
    )
    kinds.add_argument(
        "--example",
        default="district",
        metavar="NAME",
        help="hutubi, for the records of a programme; or district, for counts (the default)",
    )


def run(parsed: argparse.Namespace) -> None:
    if parsed.workbook:
        _write_workbook(parsed.folder or Path())
    elif parsed.folder is None:
        raise InputError(Message("command.name_a_folder"))
    else:
        _write_study(parsed.folder, parsed.example)


def _write_study(folder: Path, example: str) -> None:
    from jaxecho.study.starter import starter_files

    _write(folder, starter_files(example))
    study = folder / "study.toml"
    print(printable(Message("command.wrote_study", file=study)))
    print(f"  jaxecho study {study} --out {folder / 'results'}")


def _write_workbook(target: Path) -> None:
    from jaxecho.surveys.blank_workbook import blank_workbook

    path = target if target.suffix.lower() == ".xlsx" else target / _WORKBOOK
    _write(path.parent, {path.name: blank_workbook()})
    print(printable(Message("command.wrote_workbook", file=path)))
    print(f'  [surveys]\n  records = "{path.name}"')


def _write(folder: Path, files: Mapping[str, str | bytes]) -> None:
    from jaxecho.storage.folder import Folder

    for name in files:
        if (folder / name).exists():
            raise InputError(Message("command.starter_exists", file=folder / name))
    Folder(folder, files, overwrite=False).write(files)
