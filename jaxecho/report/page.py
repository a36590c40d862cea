"""One self-contained HTML report, with its tables, figures and fits as files beside it."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

from jaxecho.inference.result import Fit
from jaxecho.messages import Message, sentences, speaking
from jaxecho.messages.catalogue import ENGLISH, SPOKEN
from jaxecho.report.figures import Picture, fallback_fonts, svg_address
from jaxecho.report.sections import escaped, unsaid
from jaxecho.report.view import Chapter, Outline, view_of
from jaxecho.storage.tables import Columns, as_csv
from jaxecho.storage.workbook import as_workbook

Files = dict[str, str | bytes]

_ROOM_ON_A4 = 2750
"""In characters, under the print rules of `page.css` and in a wide font."""

REFERENCES = {
    "2008": "Heinzmann D, Torgerson PR (2008). Evaluating parasite densities and estimation of "
    "parameters in transmission systems. Parasite 15, 477–483.",
    "2009": "Heinzmann D, Barbour AD, Torgerson PR (2009). Compound processes as models for "
    "clumped parasite data. Mathematical Biosciences 222, 27–35.",
    "2010": "Heinzmann D, Barbour AD, Torgerson PR (2010). Shot noise processes for clumped "
    "parasite infections with time-dependent decay dynamics.",
    "2011": "Heinzmann D, Barbour AD, Torgerson PR (2011). A mechanistic individual-based two-host "
    "interaction model for the transmission of a parasitic disease. International Journal of "
    "Biomathematics 4, 443–460. doi:10.1142/S1793524511001313",
    "thesis": "Heinzmann D. Doctoral thesis, University of Zurich.",
}


def _tagged(tag: str, *texts: str) -> str:
    return "".join(f"<{tag}>{escaped(text)}</{tag}>" for text in texts)


def _definitions(facts: Mapping[str, str]) -> str:
    entries = (_tagged("dt", name) + _tagged("dd", fact) for name, fact in facts.items())
    return f"<dl>{''.join(entries)}</dl>"


def _flags(warnings: Sequence[str]) -> str:
    return f'<div class="flags">{_tagged("p", *warnings)}</div>' if warnings else ""


def _notice() -> str:
    return "" if SPOKEN.get() is ENGLISH else Message("report.model_translated")


def _distinct(texts_by_result: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(filter(None, itertools.chain.from_iterable(texts_by_result))))


class _Page:
    """What stands in its answer and its warnings is not said again further down."""

    def __init__(self, outline: Outline) -> None:
        self.outline = outline
        views = list(map(view_of, outline.leading))
        self.answer = _distinct(view.answer() for view in views)
        self.warnings = _distinct(view.warnings() for view in views)
        self.said = {*self.answer, *self.warnings}
        self.files: Files = {}
        self.sheets: dict[str, Columns] = {}

    def _add(self, folder: str, words: Iterable[str], extension: str, data: str | bytes) -> str:
        """File names keep only plain letters and digits of a user's text."""
        stem = "-".join(re.findall(r"[A-Za-z0-9_]+", " ".join(words)))[:80] or "model"
        names = (f"{folder}/{stem}{f'-{n}' * (n > 1)}.{extension}" for n in itertools.count(1))
        name = next(name for name in names if name not in self.files)
        self.files[name] = data
        return name

    def _figure(self, picture: Picture, name_prefix: Sequence[str] = ()) -> str:
        files = picture.files()
        caption = escaped(picture.caption)
        for extension, data in files.items():
            self._add("figures", [*name_prefix, picture.name], extension, data)
        source = svg_address(files["svg"])
        image = f'<img src="{source}" alt="{caption}">'
        return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"

    def _chapter(self, chapter: Chapter) -> str:
        parts = [_tagged("h2", chapter.heading), *(section.html() for section in chapter.sections)]
        for result in chapter.results:
            view = view_of(result)
            fit = result if isinstance(result, Fit) else getattr(result, "fit", None)
            name_prefix = [chapter.subject, fit.name if fit else ""]
            parts += [section.html() for section in unsaid(view.sections(), self.said)]
            tables, saved = view.files()
            for name, columns in tables.items():
                path = self._add("tables", [*name_prefix, name], "csv", as_csv(columns))
                self.sheets[path] = columns
            if saved:
                self._add("fits", name_prefix, "json", saved)
            pictures = view.pictures(chapter.results)
            parts += [self._figure(picture, name_prefix) for picture in pictures]
        return "\n".join(parts)

    def _opening(self) -> str:
        warnings = _flags(self.warnings)
        if (brief := self.outline.brief) is None:
            return f'<div class="answer">{_tagged("p", *self.answer)}</div>{warnings}'
        page = brief.page
        scale = page.scale(_ROOM_ON_A4)
        style = f"<style>@media print {{ .brief {{ zoom: {scale} }} }}</style>" if scale < 1 else ""
        return (
            f'{style}<section class="brief">'
            f'<div class="answer">{_tagged("p", page.decision)}</div>'
            f"{page.table.html()}{_tagged('p', *filter(None, [page.trade_off]))}"
            f"{_flags(page.cautions)}{self._figure(page.picture)}{_definitions(page.facts)}"
            f"</section>\n{_tagged('h2', Message('director.technical_summary'))}"
            f"{_tagged('p', brief.decision)}{_definitions(brief.facts)}{warnings}"
        )

    def _chapters(self) -> str:
        chapters = list(map(self._chapter, self.outline.chapters))
        if (brief := self.outline.brief) is not None:
            briefed = brief.decision, *brief.facts.values()
            if rest := [paragraph for paragraph in self.answer if paragraph not in briefed]:
                heading = Message("report.other_findings")
                chapters.insert(1, _tagged("h2", heading) + _tagged("p", *rest))
        return "".join(chapters)

    def _closing(self) -> str:
        views = list(map(view_of, self.outline.closing))
        met = _distinct(view.caveats_met() for view in views)
        caveats = [text for text in _distinct(view.caveats() for view in views) if text not in met]
        methods = _distinct(view.methods() for view in views)
        cited = _distinct(view.cites() for view in views)
        footer = Message("report.made_with", jaxecho=version("jaxecho"), jax=version("jax"))
        return f"""{_tagged("h2", Message("report.caveats"))}
<ul>{_tagged("li", *self.outline.first_caveats, *caveats)}</ul>
{_tagged("h2", Message("report.methods"))}
{_tagged("p", sentences(*methods, *self.outline.last_methods))}
<ul>{_tagged("li", *(text for key, text in REFERENCES.items() if key in cited))}</ul>
{_tagged("footer", footer)}"""

    def html(self) -> str:
        notice = _notice() and _tagged("p", _notice())
        return f"""<!doctype html>
<html lang="{SPOKEN.get().tag}">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
{_tagged("title", self.outline.title)}
<style>{Path(__file__).with_name("page.css").read_text("utf-8")}</style>
{_tagged("h1", self.outline.title)}{notice}
{self._opening()}
{self._chapters()}
{self._closing()}
</html>
"""


def report_files(title: str, results: Sequence[object], maps: Chapter | None = None) -> Files:
    outline = view_of(results[-1]).outline(title, results)
    if maps is not None:
        first, *others = outline.chapters
        outline = dataclasses.replace(outline, chapters=[first, maps, *others])
    page = _Page(outline)
    html = page.html()
    workbook = as_workbook({**page.sheets, **outline.further_sheets})
    files: Files = {"report.html": html, "tables.xlsx": workbook, **page.files}
    if (brief := outline.brief) and (png := files.get(f"figures/{brief.page.picture.name}.png")):
        from jaxecho.report.word import word_file

        assert isinstance(png, bytes)
        if SPOKEN.get().template("common.fonts") and not fallback_fonts():
            with speaking(ENGLISH):  # or every letter would be an empty box
                png = brief.page.picture.files()["png"]
        files["brief.docx"] = word_file(outline.title, _notice(), brief, png)
    return files
