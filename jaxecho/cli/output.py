"""Where a command's results go: the terminal or JSON, and a folder."""

import argparse
import contextlib
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from jaxecho.cli import map_options
from jaxecho.cli.native_output import is_closed_pipe
from jaxecho.errors import InputError
from jaxecho.messages import Message, listed, printable
from jaxecho.messages.catalogue import LANGUAGES, SPOKEN

if TYPE_CHECKING:
    from jaxecho.report.boundaries import Boundaries
    from jaxecho.report.view import Chapter
    from jaxecho.storage.folder import Folder
    from jaxecho.transmission.scenario.scenario import Scenario

_NAMES = ("report.html", "brief.docx", "results.json", "tables.xlsx", "tables", "figures", "fits")


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("results").add_argument
    add("--seed", type=int, default=0, metavar="S", help="random seed (default 0)")
    add("--json", action="store_true", help="print JSON in place of tables")
    add("--out", type=Path, metavar="DIR", help="write a report, tables, figures and JSON here")
    add(
        "--language",
        choices=LANGUAGES,
        default="en",
        help="of the report and the messages; es and zh are model-translated",
    )
    add("--overwrite", action="store_true", help="replace earlier results in that folder")


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)


def silence(*streams: TextIO) -> None:
    """For a closed pipe, which would fail again as Python flushes it on the way out."""
    for stream in streams:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class Output:
    """Of several processes, only the first prints or writes."""

    def __init__(self, parsed: argparse.Namespace, is_first: bool) -> None:
        self.json = parsed.json
        self.progress = is_first
        self.seed = parsed.seed
        self.is_unread = False
        """Whether standard output was a pipe that has been closed."""
        self.results: list[object] = []
        self.folder: Folder | None = None
        self.map_file, self.map_column = map_options.requested(parsed)
        self.boundaries: Boundaries | None = None
        if parsed.overwrite and parsed.out is None:
            raise InputError(Message("command.overwrite_needs_out"))
        if parsed.out is not None and is_first:
            from jaxecho.storage import folder

            names = [*_NAMES, *getattr(parsed, "writes", ())]
            self.folder = folder.Folder(parsed.out, names, overwrite=parsed.overwrite)

    @contextlib.contextmanager
    def _printing(self) -> Iterator[None]:
        """If the reader has gone, work goes on only for a folder."""
        try:
            yield
        except OSError as error:
            if self.folder is None or not is_closed_pipe(error):
                raise
            self.is_unread = True
            silence(sys.stdout)

    def protect(self, *inputs: object) -> None:
        if self.folder is not None:
            self.folder.protect(filter(None, inputs))

    def read_map(self, scenario: "Scenario") -> None:
        """Before the work, so that a wrong file or name costs no time."""
        if self.map_file is None:
            return
        from jaxecho.report.boundaries import read_boundaries
        from jaxecho.report.topics.maps import how_matched, places_to_map, unmatched

        places = places_to_map(scenario)
        self.protect(self.map_file)
        self.boundaries = read_boundaries(self.map_file, self.map_column, places)
        if self.progress:
            for remark in how_matched(self.boundaries, places) + unmatched(self.boundaries, places):
                note(remark)

    def _maps(self) -> "Chapter | None":
        if self.boundaries is None:
            return None
        from jaxecho.report.topics.map_layers import Mappable
        from jaxecho.report.topics.maps import maps_chapter

        result = next(result for result in self.results if isinstance(result, Mappable))
        return maps_chapter(self.boundaries, result)

    def show(self, results: Iterable[object], *, as_note: bool = False) -> None:
        from jaxecho.report.terminal import show

        for result in results:
            self.results.append(result)
            if self.progress and (as_note or not self.json):
                with self._printing():
                    show(result, stderr=as_note)

    def finish(
        self,
        title: str,
        command: str,
        results: Iterable[object],
        files: Callable[[], Mapping[str, str]] = dict,
    ) -> None:
        from jaxecho.replicates.progress import say
        from jaxecho.report.view import json_document
        from jaxecho.storage.documents import as_json

        if not self.progress or not (self.json or self.folder):
            return
        document = json_document(command, results, self.seed)
        if self.json:
            with self._printing():
                print(as_json(document), flush=True)
        if self.folder is not None:
            say(Message("command.writing"))
            from jaxecho.report.figures import fallback_fonts
            from jaxecho.report.page import report_files

            if (fonts := SPOKEN.get().template("common.fonts")) and not fallback_fonts():
                note(Message("command.no_font", fonts=fonts))
            if stale := self.folder.write(
                {**report_files(title, self.results, self._maps()), **files()}, document
            ):
                note(Message("command.stale_files", files=listed(stale)))
            note(Message("command.wrote", file=self.folder.path / "report.html"))
