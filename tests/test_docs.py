"""The examples and every Python snippet in the manual run as written."""

import re

import pytest

from support import ROOT, run_python

SNIPPET = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
SHORTER = {"ppo_plackett_luce.py": ["--updates", 2, "--steps", 4, "--instances", 2], "solver_as_precoder.py": [1, 12]}
SHORTER["independent_ppo.py"] = ["--updates", 2, "--envs", 2, "--horizon", 20, "--instances", 2]
SHORTER["offline_minari.py"] = ["--episodes", 2, "--steps", 20, "--instances", 2]
SHORTER["graph_beams.py"] = ["--updates", 5, "--batch", 2, "--instances", 2]
SCRIPTS = [path for path in sorted(ROOT.glob("examples/*.py")) if path.name != "own_network.py"]  # it has its own tests
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if SNIPPET.search(page.read_text())]


@pytest.mark.parametrize("example", SCRIPTS, ids=lambda path: path.name)
def test_an_example_runs_and_reports_a_figure(example, tmp_path):
    done = run_python(example, *SHORTER.get(example.name, ()), cwd=tmp_path, MINARI_DATASETS_PATH=str(tmp_path))
    assert re.search(r"\d", done.stdout)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_pages_snippets_run_in_turn(page, tmp_path):
    script = tmp_path / "snippets.py"
    script.write_text("\n".join(SNIPPET.findall(page.read_text())))
    assert run_python(script, cwd=tmp_path).stdout


def test_links_lead_to_files_and_headings():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            file = page.parent / target if target else page
            assert file.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", file.read_text().lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
                assert anchor in anchors, f"{page.name} links to {target}#{anchor}"
