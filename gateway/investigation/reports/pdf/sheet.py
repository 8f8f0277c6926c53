"""Pages to draw on, from the top down. Text is only ever drawn, never read as markup.

Latin, Greek and Cyrillic are always shown. Other scripts need one of the fallback fonts on the gateway's
machine. Characters that no font has, invisible ones and right-to-left scripts appear as escapes.
"""

import io
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from itertools import groupby
from pathlib import Path
from typing import Literal, NamedTuple

from font_roboto import font_files
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFError, TTFont
from reportlab.pdfgen.canvas import Canvas

WIDTH, HEIGHT, MARGIN = 842, 595, 40  # A4 on its side, in points
CONTENT_WIDTH = WIDTH - 2 * MARGIN
BOTTOM = HEIGHT - 48

INK, MUTED, RULE, WASH, ACCENT = "#16202c", "#5d6b7c", "#dde3ea", "#f4f6f9", "#2b59c3"

# For scripts that Roboto lacks, where the machine has them.
FALLBACK_FONTS = (
    "/usr/share/fonts/truetype/dejavu/DejaVuSans.ttf",
    "/usr/share/fonts/truetype/droid/DroidSansFallbackFull.ttf",
    "/usr/share/fonts/truetype/wqy/wqy-microhei.ttc",
    "/System/Library/Fonts/Supplemental/Arial Unicode.ttf",
)


class Style(NamedTuple):
    size: float
    colour: str = INK
    font: Literal["Roboto", "RobotoMedium"] = "Roboto"


class Glyphs(NamedTuple):
    """What is drawn for one character."""

    text: str
    font: str
    width: float  # at size 1


@cache
def _font(path: str) -> TTFont | None:
    with suppress(TTFError, OSError):
        font = TTFont(Path(path).stem, path)
        pdfmetrics.registerFont(font)
        return font
    return None


@cache
def glyphs_for(character: str, font: str) -> Glyphs:
    """Gives what to draw for a character.

    One that would be invisible, missing from the fonts or drawn in the wrong direction is shown as its
    escape.
    """
    if character.isprintable() and unicodedata.bidirectional(character) not in ("R", "AL"):
        for path in (font_files[font], *FALLBACK_FONTS):
            if (found := _font(path)) and found.face.charToGlyph.get(ord(character)):
                width = found.stringWidth(character, 1)
                if width or unicodedata.combining(character):
                    return Glyphs(character, found.fontName, width)
    escape = [glyphs_for(each, font) for each in ascii(character)[1:-1]]
    return Glyphs("".join(each.text for each in escape), escape[0].font, sum(each.width for each in escape))


@lru_cache(maxsize=4096)
def width_of(text: str, style: Style) -> float:
    return sum(glyphs_for(character, style.font).width for character in text) * style.size


def wrapped(text: str, style: Style, width: float, max_lines: int) -> list[str]:
    """Breaks after a space or a slash where it can, and ends in an ellipsis if it has to stop."""
    if width_of(text, style) <= width:
        return [text]
    lines: list[str] = []
    for line in _lines(text, style, width):
        if len(lines) == max_lines:
            lines[-1] = lines[-1][:-2] + "…"
            break
        lines.append(line)
    return lines


def _lines(text: str, style: Style, width: float) -> Iterator[str]:
    start, used = 0, 0.0
    for position, character in enumerate(text):
        used += glyphs_for(character, style.font).width * style.size
        if used > width and position > start:
            natural = max(text.rfind(mark, start, position) for mark in " /") + 1
            end = natural if natural > (start + position) // 2 else position
            yield text[start:end]
            start, used = end, width_of(text[end : position + 1], style)
    yield text[start:]


class Sheet:
    def __init__(self, title: str, author: str, footer: str) -> None:
        self.y: float = MARGIN  # the top of what is still free
        self._footer = footer
        self._file = io.BytesIO()
        first_font = glyphs_for(" ", "Roboto").font
        self._canvas = Canvas(self._file, (WIDTH, HEIGHT), pageCompression=1, initialFontName=first_font)
        self._canvas.setTitle(title)
        self._canvas.setAuthor(author)
        self._canvas.setCreator("Credential Gateway")

    def text(self, x: float, baseline: float, text: str, style: Style, align: float = 0) -> None:
        """Draws one line of text. `align` is the share of it that lies left of `x`: 0, 0.5 or 1."""
        line = self._canvas.beginText(x - (align and align * width_of(text, style)), HEIGHT - baseline)
        line.setFillColor(style.colour)
        for font, run in groupby((glyphs_for(each, style.font) for each in text), key=lambda each: each.font):
            line.setFont(font, style.size)
            line.textOut("".join(glyphs.text for glyphs in run))
        self._canvas.drawText(line)

    def box(self, x: float, top: float, width: float, height: float, colour: str, radius: float = 0) -> None:
        self._canvas.setFillColor(colour)
        if radius:
            self._canvas.roundRect(x, HEIGHT - top - height, width, height, radius, stroke=0, fill=1)
        else:
            self._canvas.rect(x, HEIGHT - top - height, width, height, stroke=0, fill=1)

    def rule(self, x: float, y: float, width: float) -> None:
        self.box(x, y, width, 0.5, RULE)

    def make_room(self, height: float) -> bool:
        """Turns the page if this much does not fit, and says whether it did."""
        if self.y + height <= BOTTOM:
            return False
        self._end_page()
        self.y = MARGIN
        return True

    def _end_page(self) -> None:
        style = Style(7, MUTED)
        self.text(MARGIN, HEIGHT - 24, wrapped(self._footer, style, CONTENT_WIDTH - 60, 1)[0], style)
        self.text(WIDTH - MARGIN, HEIGHT - 24, f"Page {self._canvas.getPageNumber()}", style, align=1)
        self._canvas.showPage()

    def finish(self) -> bytes:
        self._end_page()
        self._canvas.save()
        return self._file.getvalue()
