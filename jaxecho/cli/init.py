"""Write a commented starter study, with example records or surveys."""

import argparse
from pathlib import Path


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("folder", type=Path, metavar="DIR", help="where to write it")
    command.add_argument(
        "--example",
        default="district",
        metavar="NAME",
        help="hutubi, for the records of a programme; or district, for counts (the default)",
    )


def run(parsed: argparse.Namespace) -> None:
    from jaxecho.errors import InputError
    from jaxecho.storage.folder import Folder
    from jaxecho.study.starter import starter_files

    files = starter_files(parsed.example)
    for name in files:
        if (parsed.folder / name).exists():
            raise InputError(f"{parsed.folder / name} exists already. Choose another folder.")
    Folder(parsed.folder, files, overwrite=False).write(files)
    study = parsed.folder / "study.toml"
    print(f"Wrote {study} and its data. Edit it, then run:")
    print(f"  jaxecho study {study} --out {parsed.folder / 'results'}")
