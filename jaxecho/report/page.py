"""One self-contained HTML report, with its tables, figures and fits as files beside it."""

import base64
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path

from jaxecho.inference.bootstrap import Bootstrap
from jaxecho.inference.fit import Fit
from jaxecho.report import narrative
from jaxecho.report.figures import pictures
from jaxecho.report.words.study import answer as study_answer
from jaxecho.storage.saving import saved_json
from jaxecho.storage.tables import as_csv, tables
from jaxecho.study.pipeline import Study
from jaxecho.summary import Summarised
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
    def __init__(self, chapters: Mapping[str, Sequence[Summarised]]) -> None:
        self.files: Files = {}
        self.results = [result for results in chapters.values() for result in results]
        self.evidence = "".join(self._chapter(*chapter) for chapter in chapters.items())

    def _add(self, folder: str, words: Iterable[str], extension: str, data: str | bytes) -> None:
        """File names keep only plain letters and digits of a user's text."""
        stem = "-".join(re.findall(r"[A-Za-z0-9_]+", " ".join(words)))[:80] or "model"
        names = (f"{folder}/{stem}{f'-{n}' * (n > 1)}.{extension}" for n in range(1, 10**6))
        self.files[next(name for name in names if name not in self.files)] = data

    def _chapter(self, heading: str, results: Sequence[Summarised]) -> str:
        parts, subject = [f"<h2>{escape(heading)}</h2>"], heading.partition(": ")[2]
        for result in results:
            fit = result if isinstance(result, Fit) else getattr(result, "fit", None)
            words = [subject, fit.name if fit else ""]
            parts.append(result._repr_html_())
            for name, columns in () if isinstance(result, Survey) else tables(result).items():
                self._add("tables", [*words, name], "csv", as_csv(columns))
            if isinstance(result, Fit | Bootstrap):
                self._add("fits", words, "json", saved_json(result))
            for picture in pictures(result, results):
                files, caption = picture.files(), escape(picture.caption)
                for extension, data in files.items():
                    self._add("figures", [*words, picture.name], extension, data)
                source = f"data:image/svg+xml;base64,{base64.b64encode(files['svg']).decode()}"
                parts.append(
                    f'<figure><img src="{source}" alt="{caption}">'
                    f"<figcaption>{caption}</figcaption></figure>"
                )
        return "\n".join(parts)

    def finish(
        self, title: str, answer: list[str], flags: list[str], caveats: list[str], method: str
    ) -> Files:
        method = f"{narrative.methods(self.results)} {method}".strip()
        caveats = [*flags, *caveats, *narrative.caveats(self.results)]
        page = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<title>{escape(title)}</title>
<style>{Path(__file__).with_name("page.css").read_text("utf-8")}</style>
<h1>{escape(title)}</h1>
<div class="answer">{_each("p", answer)}</div>
{f'<div class="flags">{_each("p", flags)}</div>' * bool(flags)}
{self.evidence}
<h2>Caveats</h2>
<ul>{_each("li", caveats)}</ul>
<h2>Methods</h2>
<p>{escape(method)}</p>
<ul>{_each("li", narrative.references(method))}</ul>
<footer>Made with jaxecho {version("jaxecho")} and JAX {version("jax")}.</footer>
</html>
"""
        return {"report.html": page, **self.files}


def report_files(title: str, results: Sequence[Summarised]) -> Files:
    if isinstance(results[-1], Study):
        return _study_files(results[-1])
    answer, flags = narrative.answer(results), narrative.labels(results)
    return _Report({"Evidence": results}).finish(title, answer, flags, [], "")


def _study_files(study: Study) -> Files:
    chapters: dict[str, Sequence[Summarised]] = {}
    if (fitted := study.calibration) is not None:
        chapters["The fit to the records"] = [fitted, fitted.records]
    if study.plan is not None:
        chapters["What to do"] = [study.plan]
    chapters["The programmes"] = [study.programmes]
    chapters |= {f"Evidence: {name}": found.results for name, found in study._evidence.items()}
    report, flags = _Report(chapters), list(study.scenario.notes)
    report.results.sort(key=lambda result: (result is study.plan, result is study.programmes))
    caveats = [*study._assumptions, *([_STUDY_CAVEAT] if study._evidence else [])]
    method = _STUDY_METHOD if fitted is None else ""
    return report.finish(study.title, study_answer(study), flags, caveats, method)
