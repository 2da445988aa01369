"""HTML from text, tables and figures. Every string that passes through here is escaped."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 130
_PIXELS_PER_INCH = 90
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1, p, td { overflow-wrap: anywhere; }
h2 { margin: 2.2rem 0 .3rem; padding-bottom: .2rem; border-bottom: 1px solid #ddd; }
p { margin: .3rem 0 .8rem; color: #4a4a4a; }
img { display: block; max-width: 100%; height: auto; margin-bottom: 1rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-bottom: 1rem; }
th, td { padding: .15rem 1.2rem .15rem 0; text-align: left; vertical-align: top; }
thead th { border-bottom: 1px solid #bbb; }
tbody th, .number { white-space: nowrap; }
@media (max-width: 40rem) { table { font-size: 13px; } th, td { padding-right: .5rem; } }
"""


def page(title: str, parts: Iterable[str]) -> str:
    """A whole document, which loads nothing and runs nothing."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{escape(title)}</h1>",
            *parts,
            "</body>\n</html>\n",
        ]
    )


def heading(title: str, explanation: str) -> str:
    """The start of a section."""
    return f"<h2>{escape(title)}</h2>\n<p>{escape(explanation)}</p>"


def facts(pairs: Iterable[tuple[str, str]]) -> str:
    """A table of names and values."""
    rows = (f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in pairs)
    return f"<table><tbody>{''.join(rows)}</tbody></table>"


def table(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> str:
    """A table whose numbers have three significant digits."""

    def cell(value: str | float) -> str:
        if isinstance(value, str):
            return f"<td>{escape(value)}</td>"
        return f'<td class="number">{value:{"d" if isinstance(value, int) else "#.3g"}}</td>'

    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "\n".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table>"


def picture(figure: "Figure", description: str) -> str:
    """A figure, embedded as a PNG."""
    stream = io.BytesIO()
    with warnings.catch_warnings():
        # The tables give any name that Matplotlib's font cannot draw.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(stream, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    data = base64.b64encode(stream.getvalue()).decode("ascii")
    width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
    return f'<img alt="{escape(description)}" width="{width}" src="data:image/png;base64,{data}">'
