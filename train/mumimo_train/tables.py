"""Rows of text as a table. The first row is the header, and every cell stays text in every format."""

import csv
import html
import io
import re
from collections.abc import Mapping, Sequence

from mumimo_train.text import one_line

Rows = Sequence[Sequence[str]]

_GREEK = "alpha beta gamma delta epsilon lambda mu xi rho sigma tau chi"
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: "{" + char + "}" for char in "[]*"},  # or the line break before a row would read them
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",  # this and the rest are no commands, but the default font has other glyphs for them
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    **{char: f"$\\{name}$" for char, name in zip("αβγδελμξρστχ", _GREEK.split(), strict=True)},
}


def align(rows: Rows) -> str:
    """Columns of text, the first flush left and the others flush right."""
    rows = [[one_line(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)


def markdown(rows: Rows) -> str:
    lines = [" | ".join(map(markdown_text, row)) for row in rows]
    rule = "|---|" + "--:|" * (len(rows[0]) - 1)
    return "\n".join([f"| {lines[0]} |", rule, *(f"| {line} |" for line in lines[1:])])


def latex(rows: Rows) -> str:
    """A `tabular` that needs no package."""
    lines = [" & ".join(map(_latex_text, row)) + r" \\" for row in rows]
    begin = r"\begin{tabular}{l" + "r" * (len(rows[0]) - 1) + "}"
    return "\n".join([begin, r"\hline", lines[0], r"\hline", *lines[1:], r"\hline", r"\end{tabular}"])


def html_table(rows: Rows) -> str:
    lines = [
        "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th"] + ["td"] * (len(rows) - 1), strict=True)
    ]
    return "\n".join(["<table>", *(f"<tr>{line}</tr>" for line in lines), "</table>"])


def csv_records(records: Sequence[Mapping[str, object]]) -> str:
    """Numbers keep every digit. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    writer = csv.DictWriter(out := io.StringIO(), list(records[0]))
    writer.writeheader()
    for record in records:
        texts = {key: one_line(value) for key, value in record.items() if isinstance(value, str)}
        writer.writerow({**record, **{key: re.sub(r"^(?= *[=+\-@])", "'", text) for key, text in texts.items()}})
    return out.getvalue()


def markdown_text(text: str) -> str:
    # Brackets make a link only before a parenthesis, or with a definition, which a table cannot hold.
    return re.sub(r"[\\`*_|<>&~$@]|(?<=\])[(\[]|:(?=//)|(?<=www)\.", r"\\\g<0>", one_line(text))


def _latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(char, char) for char in one_line(text))
    escaped = re.sub(r"(?<![^ }])-(?=\d)", "$-$", escaped)
    return re.sub(r"-(?=-)", "-{}", escaped)
