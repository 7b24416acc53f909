"""The examples and every Python snippet in the manual run as written."""

import re

import pytest

from support import ROOT, run_python

SNIPPET = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if SNIPPET.search(page.read_text())]


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs_and_reports_a_figure(example, tmp_path):
    assert re.search(r"\d", run_python(example, cwd=tmp_path).stdout)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_pages_snippets_run_in_turn(page, tmp_path):
    script = tmp_path / "snippets.py"
    script.write_text("\n".join(SNIPPET.findall(page.read_text())))
    assert run_python(script, cwd=tmp_path).stdout


def test_links_lead_to_files():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
