"""The report: one HTML file that needs nothing else, and the same in Markdown."""

import base64
from html import escape
from typing import NamedTuple

from mumimo_train.io import tables
from mumimo_train.paper.claims import RULES

_TITLE = "Reproduction of Li et al. with mumimo-gym"
_PAPER = (
    "The paper is “Joint Beamforming and RBG Scheduling in Multi-Cell MU-MIMO Networks: A Bounded Deep Unfolding "
    "Approach”. This is an independent implementation with its own trained weights, so a difference may come from a "
    "setting that the paper leaves open. The noise is −91.4 dBm, 30 dB above the stated level, as Table II needs."
)
_MEASURES = (  # the cast's note ends it
    "The weighted sum rate (WSR) is in bit/s/Hz. The target is the reference's final mean WSR. Our times are from one "
    "CPU core and the paper's from a GPU workstation, so only their ratios are compared. Those depend on the "
    "implementation: here the matching is compiled and skips uncontested users"
)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 66rem; margin: 2rem auto; padding: 0 1rem; color: #1a1a1a; }
table { border-collapse: collapse; margin: 1rem 0; display: block; overflow-x: auto; }
th, td { padding: 0.2rem 0.7rem; text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
th:first-child, td:first-child { text-align: left; white-space: normal; }
th { border-bottom: 2px solid #1a1a1a; }
tr:nth-child(even) { background: #f3f3f3; }
figure { margin: 1.5rem 0; }
img { max-width: 100%; }
"""


class Image(NamedTuple):
    path: str  # from the report's folder
    caption: str
    png: bytes


class Section(NamedTuple):
    name: str
    title: str
    claims: tables.Rows
    methods: tables.Rows
    images: list[Image]


def as_html(sections: list[Section], provenance: list[str], note: str) -> str:
    parts = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_TITLE}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{_TITLE}</h1>",
        *(f"<p>{escape(text)}</p>" for text in (*provenance, _PAPER, _MEASURES + note, RULES)),
        "<ul>",
        *(f'<li><a href="#{section.name}">{escape(section.title)}</a></li>' for section in sections),
        "</ul>",
    ]
    for section in sections:
        parts += [f'<h2 id="{section.name}">{escape(section.title)}</h2>', tables.align(section.claims, "html")]
        parts += ["<h3>All methods</h3>", tables.align(section.methods, "html")]
        for image in section.images:
            source, caption = base64.b64encode(image.png).decode(), escape(image.caption)
            parts.append(f'<figure><img src="data:image/png;base64,{source}" alt="{caption}">')
            parts.append(f"<figcaption>{caption}</figcaption></figure>")
    return "\n".join([*parts, "</body>\n</html>\n"])


def as_markdown(sections: list[Section], provenance: list[str], note: str) -> str:
    parts = [f"# {_TITLE}", *map(tables.markdown_text, provenance), _PAPER, _MEASURES + note, RULES]
    for section in sections:
        parts += [
            f"## {section.title}",
            *(tables.align(rows, "markdown") for rows in (section.claims, section.methods)),
        ]
        parts += [f"![{image.caption}]({image.path})" for image in section.images]
    return "\n\n".join(parts) + "\n"
