"""MkDocs hooks. They let the pages stay plain Markdown, whose links also work on a code host.

The site gets a page for each example and for the changelog, and each `$ mumimo ... --help` gets its real output.
"""

import contextlib
import io
import os
import re
from pathlib import Path
from typing import Any
from unittest import mock

from mkdocs.structure.files import File, Files

from mumimo_train.cli import main

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    for path in [*ROOT.glob("examples/*.py"), *ROOT.glob("examples/*.yaml")]:
        content = f"# examples/{path.name}\n\n```{path.suffix[1:]}\n{path.read_text(encoding='utf-8')}```\n"
        files.append(File.generated(config, f"examples/{path.stem}.md", content=content))
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "changelog.md", content=changelog))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = re.sub(r"\.\./(examples/\w+)\.(?:py|yaml)\)", r"\1.md)", markdown)
    markdown = markdown.replace("../CHANGELOG.md)", "changelog.md)")
    return re.sub(r"^\$ mumimo (.*--help)$", lambda line: f"{line[0]}\n{help_of(line[1])}", markdown, flags=re.M)


def help_of(arguments: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as output, mock.patch.dict(os.environ, COLUMNS="110", NO_COLOR="1"):
        try:
            status: Any = main(arguments.split())
        except SystemExit as stop:
            status = stop.code
    if status:
        raise RuntimeError(f"mumimo {arguments} ended with status {status}")
    return output.getvalue().rstrip()
