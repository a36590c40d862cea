"""One request to the page, and what it may reach."""

import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path

from jaxecho.app.fields import Field, Form
from jaxecho.app.folder import StudyFolder, Tables, without
from jaxecho.app.runs import Jobs, Run
from jaxecho.calibration.result import RecordsFit
from jaxecho.errors import InputError
from jaxecho.messages import Message, translated
from jaxecho.storage.earlier_fits import SAVED, earlier_fit
from jaxecho.study.specification import FUTURE_TABLES


@functools.lru_cache(2)
def _loaded_fit(path: Path) -> RecordsFit:
    return earlier_fit(path)


@dataclasses.dataclass
class Visit:
    folder: StudyFolder
    jobs: Jobs
    language: str
    posted: Mapping[str, str]
    """The fields of a posted form, or else those of the address."""
    upload: tuple[str, bytes] | None = None
    """A file's name and contents."""
    last_form: Form | None = None
    """Its labels take the place of keys in an error."""

    @property
    def action(self) -> tuple[str, str]:
        """The button that was pressed, and its subject: ("add", "dose-dogs") for one."""
        verb, _, subject = self.posted.get("action", "").partition(":")
        return verb, subject

    def form(self, fields: list[Field], tables: Tables) -> Form:
        self.last_form = Form(fields, tables, self.posted)
        return self.last_form

    def explained(self, error: InputError) -> str:
        text = self.last_form.explained(error) if self.last_form else translated(error.args[0])
        return self.folder.without_path(text)

    def fit_run(self) -> Run:
        """That of the study as it stands. What cannot change the fit is no part of it."""
        tables = self.folder.tables()
        if "records" not in tables.get("surveys", {}):
            raise InputError(Message("app.needs_records"))
        return Run(self.folder, "fit", self.folder.inputs(without(tables, "title", *FUTURE_TABLES)))

    def fit(self) -> RecordsFit:
        if not (run := self.fit_run()).languages():
            raise InputError(Message("app.needs_fit"))
        return _loaded_fit(run.result(SAVED))

    def language_of(self, run: Run) -> str:
        """That of its results to show: the page's, if they were written in it."""
        languages = run.languages()
        return self.language if self.language in languages else languages[0]
