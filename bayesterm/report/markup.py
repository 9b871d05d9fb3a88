"""The pieces of a report. Each escapes the text that it is given, so that a name from a user's file stays text."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from bayesterm.report.cells import CellFormat, text_columns

type Piece = Markup | str

_DOTS_AN_INCH, _LEAST_DOTS = 150, 1000


@dataclass(frozen=True)
class Section:
    """A heading, and the pieces under it. A plain string among them becomes a paragraph."""

    title: str
    pieces: Sequence[Piece]

    @property
    def body(self) -> Markup:
        return _joined(self.pieces)


def _joined(pieces: Iterable[Piece]) -> Markup:
    return Markup("\n").join(one if isinstance(one, Markup) else Markup("<p>{}</p>").format(one) for one in pieces)


def callout(text: str, tone: str = "warning") -> Markup:
    """A paragraph that stands out. tone: "good", "warning", "bad" or "note"."""
    return Markup('<p class="callout {}">{}</p>').format(tone, text)


def bullets(texts: Iterable[str]) -> Markup:
    return Markup("<ul>{}</ul>").format(Markup().join(Markup("<li>{}</li>").format(text) for text in texts))


def folded(summary: str, *pieces: Piece) -> Markup:
    """Pieces that open on a click."""
    return Markup("<details><summary>{}</summary>{}</details>").format(summary, _joined(pieces))


def facts(texts: Mapping[str, str]) -> Markup:
    """Short paragraphs, each beside its heading."""
    return Markup("<dl>{}</dl>").format(_joined(Markup("<dt>{}</dt><dd>{}</dd>").format(*two) for two in texts.items()))


def small_print(text: str) -> Markup:
    return Markup('<p class="small">{}</p>').format(text)


def tiles(figures: Iterable[Markup]) -> Markup:
    """Figures of half the page's width: two abreast, and on a phone one under the other."""
    return Markup('<div class="tiles">{}</div>').format(_joined(figures))


def table(
    frame: pd.DataFrame,
    formats: Mapping[str, CellFormat] | None = None,
    flagged: Iterable[bool] = (),
    kind: str = "table",
) -> Markup:
    """A named index becomes the first columns. formats: "{:.1f}" by column. flagged: by row, whether to mark it.

    kind: on a phone a "table" scrolls sideways, and "headlines" gives each cell a line.
    """
    columns = text_columns(frame.reset_index(drop=not any(frame.index.names)), formats or {})
    kinds, marks = ["number" if numeric else "text" for _, numeric in columns.values()], list(flagged)

    def row(tag: str, cells: Iterable[str], marked: bool = False) -> Markup:
        cell = Markup(
            '<{0} class="{1}" data-name="{2}">{3}</{0}>' if kind == "headlines" else '<{0} class="{1}">{3}</{0}>'
        )
        inner = (cell.format(tag, *parts) for parts in zip(kinds, columns, cells, strict=True))
        return Markup('<tr class="flagged">{}</tr>' if marked else "<tr>{}</tr>").format(Markup().join(inner))

    lines = zip(*(cells for cells, _ in columns.values()), strict=True)
    body = Markup("\n").join(map(row, ["td"] * len(frame), lines, marks or [False] * len(frame)))
    whole = Markup('<div class="{}"><table><thead>{}</thead><tbody>{}</tbody></table></div>')
    return whole.format(kind, row("th", columns), body)


def figure(axes: Axes | np.ndarray, caption: str) -> Markup:
    """The figure that holds these axes, as an embedded PNG of 256 colours."""
    drawn = np.asarray(axes).ravel()[0].get_figure()
    drawn.set_dpi(max(_DOTS_AN_INCH, _LEAST_DOTS // drawn.get_figwidth()))
    canvas, stream = FigureCanvasAgg(drawn), io.BytesIO()
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image = image.quantize(method=Image.Quantize.FASTOCTREE)
    palette = np.array(image.getpalette(), dtype=np.uint8).reshape(-1, 3)
    palette[np.asarray(image)[0, 0]] = 255  # quantising tints the background
    image.putpalette(palette.tobytes())
    image.save(stream, "PNG")
    return Markup(
        '<figure><div><img alt="{0}" style="width:{1:.0f}px" src="data:image/png;base64,{2}"></div>'
        "<figcaption>{0}</figcaption></figure>"
    ).format(caption, 100 * drawn.get_figwidth(), base64.b64encode(stream.getvalue()).decode())
