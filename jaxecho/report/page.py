"""One self-contained HTML report, with its tables, figures and fits as files beside it."""

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path

from jaxecho.inference.refits.bootstrap import Bootstrap
from jaxecho.inference.result import Fit
from jaxecho.planning.result import Plan
from jaxecho.report import narrative
from jaxecho.report.figures import Picture, picture_of
from jaxecho.report.presentation import presentation, tables
from jaxecho.report.words.plan import brief
from jaxecho.report.words.study import answer as study_answer
from jaxecho.report.words.study import changes
from jaxecho.storage.saved_fits import saved_json
from jaxecho.storage.tables import Columns, as_csv
from jaxecho.storage.workbook import as_workbook
from jaxecho.study.pipeline import Study
from jaxecho.summary import Summarised, sections, unsaid
from jaxecho.surveys.survey import Survey

Files = dict[str, str | bytes]

_STUDY_METHOD = (
    "The sheep's contact rate is their fitted rate of infection over the share of dogs shedding "
    "eggs. The share of carcasses that reach dogs was then set to give the surveyed dog "
    "prevalence, afresh for each bootstrap draw."
)
_STUDY_CAVEAT = "Counts are taken as exact. Purging and meat inspection miss some infections."


def _each(tag: str, sentences: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(sentence)}</{tag}>" for sentence in sentences)


class _Report:
    """What stands in its `answer` and its `flags` is not said again further down."""

    def __init__(self, title: str, answer: list[str], flags: list[str]) -> None:
        self.title, self.answer, self.flags = title, answer, flags
        self.said = {*answer, *flags}
        self.files: Files = {}
        self.tables: dict[str, Columns] = {}
        self.results: list[Summarised] = []
        self.chapters: list[str] = []
        self.opening = f'<div class="answer">{_each("p", answer)}</div>{self._flags()}'

    def _flags(self) -> str:
        return f'<div class="flags">{_each("p", self.flags)}</div>' if self.flags else ""

    def _add(self, folder: str, words: Iterable[str], extension: str, data: str | bytes) -> str:
        """File names keep only plain letters and digits of a user's text."""
        stem = "-".join(re.findall(r"[A-Za-z0-9_]+", " ".join(words)))[:80] or "model"
        names = (f"{folder}/{stem}{f'-{n}' * (n > 1)}.{extension}" for n in range(1, 10**6))
        name = next(name for name in names if name not in self.files)
        self.files[name] = data
        return name

    def _figure(self, picture: Picture, words: Sequence[str] = ()) -> str:
        files, caption = picture.files(), escape(picture.caption)
        for extension, data in files.items():
            self._add("figures", [*words, picture.name], extension, data)
        source = f"data:image/svg+xml;base64,{base64.b64encode(files['svg']).decode()}"
        image = f'<img src="{source}" alt="{caption}">'
        return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"

    def open_with(self, plan: Plan) -> None:
        """One page for a director, and then the plan in full. The rest of the answer follows."""
        words = brief(plan)
        rest = [sentence for sentence in self.answer if sentence not in words.values()]
        caption = "What the plan is expected to do: means over the simulated runs."
        outlook = picture_of(plan, "outlook", caption)
        decision = _each("p", [words.pop("Decision")])
        facts = "".join(_each("dt", [key]) + _each("dd", [own]) for key, own in words.items())
        self.opening = (
            f'<section class="brief"><div class="answer">{decision}</div><dl>{facts}</dl>'
            f"{self._figure(outlook)}{self._flags()}</section>"
        )
        self.chapter("The plan in full", [plan])
        if rest:
            self.chapters.append(f"<h2>Other findings</h2>{_each('p', rest)}")

    def chapter(self, heading: str, results: Sequence[Summarised]) -> None:
        parts, subject = [f"<h2>{escape(heading)}</h2>"], heading.partition(": ")[2]
        for result in results:
            fit = result if isinstance(result, Fit) else getattr(result, "fit", None)
            words = [subject, fit.name if fit else ""]
            parts += [section.html() for section in unsaid(sections(result), self.said)]
            for name, columns in () if isinstance(result, Survey) else tables(result).items():
                self.tables[self._add("tables", [*words, name], "csv", as_csv(columns))] = columns
            if isinstance(result, Fit | Bootstrap):
                self._add("fits", words, "json", saved_json(result))
            parts += [
                self._figure(picture, words)
                for picture in presentation(result).pictures(result, results)
            ]
        self.results += results
        self.chapters.append("\n".join(parts))

    def finish(self, caveats: Sequence[str] = (), method: str = "") -> Files:
        method = f"{narrative.methods(self.results)} {method}".strip()
        page = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<title>{escape(self.title)}</title>
<style>{Path(__file__).with_name("page.css").read_text("utf-8")}</style>
<h1>{escape(self.title)}</h1>
{self.opening}
{"".join(self.chapters)}
<h2>Caveats</h2>
<ul>{_each("li", [*caveats, *narrative.caveats(self.results)])}</ul>
<h2>Methods</h2>
<p>{escape(method)}</p>
<ul>{_each("li", narrative.references(self.results))}</ul>
<footer>Made with jaxecho {version("jaxecho")} and JAX {version("jax")}.</footer>
</html>
"""
        return {"report.html": page, "tables.xlsx": as_workbook(self.tables), **self.files}


def report_files(title: str, results: Sequence[Summarised]) -> Files:
    if isinstance(last := results[-1], Study):
        return _study_files(last)
    report = _Report(title, narrative.answer(results), narrative.labels(results))
    if isinstance(last, Plan):
        report.open_with(last)
    else:
        report.chapter("Evidence", results)
    return report.finish()


def _study_files(study: Study) -> Files:
    report = _Report(study.title, study_answer(study), list(study.scenario.notes))
    if study.plan is not None:
        report.open_with(study.plan)
    if (fitted := study.calibration) is not None:
        report.chapter("The fit to the records", [fitted, fitted.records])
    report.chapters += [f"<h2>The update</h2>{section.html()}" for section in changes(study)]
    report.chapter("The programmes", [study.programmes])
    for name, evidence in study._evidence.items():
        report.chapter(f"Evidence: {name}", evidence.results)
    report.tables["draws.csv"] = study.draws
    report.results.sort(key=lambda result: (result is study.plan, result is study.programmes))
    caveats = [*study._assumptions, *([_STUDY_CAVEAT] if study._evidence else [])]
    return report.finish(caveats, _STUDY_METHOD if fitted is None else "")
