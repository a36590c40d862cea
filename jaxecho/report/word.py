"""A plan's brief as a Word file. Import this only to write one: python-docx is slow to load."""

import datetime
import io
import math
import zipfile
from collections.abc import Sequence
from typing import Any

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor
from rich.cells import cell_len

from jaxecho.messages import Message, printable
from jaxecho.messages.catalogue import SPOKEN
from jaxecho.report.sections import Section, Table
from jaxecho.report.view import Brief, DirectorsPage

_A4, _MARGIN = (210, 297), 17
_TEXT_WIDTH = _A4[0] - 2 * _MARGIN
"""These are in millimetres."""
_FONT, _EAST_ASIAN_FONT = "Calibri", "Microsoft YaHei"
_LOCALES = {"en": "en-GB", "es": "es-ES", "zh": "zh-CN"}
"""Word checks spelling only for a language with a region."""
_ROOM = 3900
"""The characters that a sheet holds."""
_LONGEST_PROPERTY = 255
_SHORTEST_COLUMN, _LONGEST_COLUMN = 8, 45
"""In characters."""
# A fixed date, so that the same results give the same bytes.
_CREATED = datetime.datetime(2000, 1, 1)


def _element(tag: str, **attributes: object) -> Any:
    values = {qn(f"w:{name}"): str(value) for name, value in attributes.items()}
    return OxmlElement(f"w:{tag}", values)


def _set_language(document: Document) -> None:
    """Styles lose the template's own fonts, so that these defaults hold throughout."""
    locale = _LOCALES.get(SPOKEN.get().tag, SPOKEN.get().tag)
    styles = document.styles.element
    for fonts in styles.xpath(".//w:rFonts"):
        fonts.getparent().remove(fonts)
    (defaults,) = styles.xpath("w:docDefaults/w:rPrDefault/w:rPr")
    defaults.insert(0, _element("rFonts", ascii=_FONT, hAnsi=_FONT, eastAsia=_EAST_ASIAN_FONT))
    for language in defaults.findall(qn("w:lang")):
        defaults.remove(language)
    # Word gives a text two languages: one for its Latin letters, and one for its East Asian ones.
    latin = _LOCALES["en"] if locale == _LOCALES["zh"] else locale
    defaults.append(_element("lang", val=latin, eastAsia=_LOCALES["zh"]))
    for language in document.settings.element.findall(qn("w:themeFontLang")):
        language.set(qn("w:val"), latin)
        language.set(qn("w:eastAsia"), _LOCALES["zh"])
    document.core_properties.language = locale


def _set_styles(document: Document, scale: float) -> None:
    styles: Any = document.styles
    for name, fill in {"Decision": "EEF6FB", "Caution": "FDF3EA", "Cell": "", "Fact": ""}.items():
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style = styles["Normal"]
        if fill:
            style.element.get_or_add_pPr().append(_element("shd", val="clear", fill=fill))
    size_before_after = {
        "Normal": (10, 5, 5),
        "Title": (17, 0, 6),
        "Heading 1": (13, 12, 4),
        "Decision": (11, 2, 8),
        "Caution": (9.5, 0, 0),
        "Cell": (9.5, 1.5, 1.5),
        "Fact": (9.5, 0, 3),
        "Caption": (8.5, 0, 6),
    }
    for name, (size, before, after) in size_before_after.items():
        styles[name].font.size = Pt(math.floor(2 * size * scale) / 2)
        layout = styles[name].paragraph_format
        layout.space_before, layout.space_after, layout.line_spacing = Pt(before), Pt(after), 1
    styles["Decision"].font.bold = True
    styles["Caption"].font.bold = False
    styles["Caption"].font.color.rgb = RGBColor(0x4A, 0x4A, 0x4A)


def _blank(title: str, scale: float) -> Document:
    document = docx.Document()
    (page,) = document.sections
    page.page_width, page.page_height = map(Mm, _A4)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(_MARGIN)
    properties = document.core_properties
    properties.title = printable(title)[:_LONGEST_PROPERTY]
    properties.author = properties.last_modified_by = "jaxecho"
    properties.comments = ""
    properties.created = properties.modified = _CREATED
    _set_language(document)
    _set_styles(document, scale)
    return document


def _add_table(document: Document, table: Table) -> None:
    rows = [list(map(printable, row)) for row in (table.header, *table.rows)]
    lengths = [
        min(max(_SHORTEST_COLUMN, *map(cell_len, column)), _LONGEST_COLUMN) + 3
        for column in zip(*rows, strict=True)
    ]
    widths = [Mm(_TEXT_WIDTH * length / sum(lengths)) for length in lengths]
    grid = document.add_table(0, len(widths), "Table Grid")
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = width
    for n, texts in enumerate(rows):
        row = grid.add_row()
        marks = ("cantSplit",) if n else ("cantSplit", "tblHeader")
        row._tr.get_or_add_trPr().extend(map(_element, marks))
        for cell, text, side in zip(row.cells, texts, table.align, strict=True):
            (paragraph,) = cell.paragraphs
            paragraph.style = "Cell"
            paragraph.add_run(text, None if n else "Strong")
            if side == "r":
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT


def _add_page(document: Document, page: DirectorsPage, png: bytes) -> None:
    document.add_paragraph(printable(page.decision), "Decision")
    _add_table(document, page.table)
    document.add_paragraph(printable(page.trade_off))
    for caution in page.cautions:
        document.add_paragraph(printable(caution), "Caution")
    caption = printable(page.picture.caption)
    holder = document.add_paragraph()
    holder.paragraph_format.keep_with_next = True
    picture = holder.add_run().add_picture(io.BytesIO(png), width=Mm(_TEXT_WIDTH))
    picture._inline.docPr.set("descr", caption)
    document.add_paragraph(caption, "Caption")
    for heading, fact in page.facts.items():
        paragraph = document.add_paragraph(style="Fact")
        paragraph.add_run(printable(Message("director.run_in", heading=heading)), "Strong")
        paragraph.add_run(printable(fact))


def _add_sections(document: Document, sections: Sequence[Section]) -> None:
    for n, section in enumerate(sections):
        heading = document.add_heading(printable(section.heading))
        if not n:
            heading.paragraph_format.page_break_before = True
        for part in filter(None, section.parts):
            if isinstance(part, Table):
                _add_table(document, part)
            else:
                document.add_paragraph(printable(part))


def _undated(archive: io.BytesIO) -> bytes:
    """The same zip file, without the times at which its members were written."""
    copy = io.BytesIO()
    with zipfile.ZipFile(archive) as source, zipfile.ZipFile(copy, "w") as target:
        for name in source.namelist():
            member = zipfile.ZipInfo(name, _CREATED.timetuple()[:6])
            target.writestr(member, source.read(name), zipfile.ZIP_DEFLATED)
    return copy.getvalue()


def word_file(title: str, notice: str, brief: Brief, png: bytes) -> bytes:
    """`png` is the picture of the director's page. Any `notice` follows the title."""
    document = _blank(title, brief.page.scale(_ROOM))
    document.add_heading(printable(title), 0)
    if notice:
        document.add_paragraph(printable(notice), "Caption")
    _add_page(document, brief.page, png)
    _add_sections(document, brief.annexes)
    document.save(archive := io.BytesIO())
    return _undated(archive)
