"""Users' text stays text in every format."""

import html
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from mumimo_train.io import tables
from mumimo_train.io.tables import one_line

NAMES = st.text(alphabet="ab1 |\\`*_<>&~$[]()!#:/.-\n\x1b", min_size=1).filter(lambda text: text == text.strip())


def cells(page):
    return re.findall(r"<td[^>]*>(.*?)</td>", page, re.DOTALL)


@given(NAMES)
def test_markdown_renders_a_name_as_it_is(name):
    page = (
        MarkdownIt("commonmark")
        .enable(["table", "strikethrough"])
        .render(tables.align([("a", "b"), (name, "1")], "markdown"))
    )
    assert [html.unescape(cell) for cell in cells(page)] == [one_line(name), "1"]


@given(NAMES)
def test_html_and_plain_text_keep_their_shape(name):
    rows = [("a", "b"), (name, "1")]
    first, second = map(str.strip, cells(tables.align(rows, "html")))
    assert (html.unescape(first), second, "<" in first) == (one_line(name), "1", False)
    header, line = tables.align(rows).splitlines()
    assert (len(header), line[:-1].rstrip()) == (len(line), one_line(name))


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("a_b & 5% #1 $", r"a\_b \& 5\% \#1 \$"),
        ("-1.2 [-3.0, -0.1]", "$-$1.2 {[}$-$3.0, $-$0.1]"),
        ("run-1 a--b", "run-1 a-{}-b"),
        ("α = 2", r"$\alpha$ = 2"),
    ],
)
def test_latex_escapes_a_cell(cell, expected):
    assert tables.align([("a",), (cell,)], "latex").splitlines()[4].removesuffix("\\\\").strip() == expected
