"""For MkDocs: the pages that are made from other files, and links that leave the manual."""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

import moopmu

ROOT = Path(__file__).parents[1]
BORROWED = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}


def on_files(files: Any, config: Any) -> Any:
    pages = {page: (ROOT / name).read_text("utf-8") for name, page in BORROWED.items()}
    pages["api.md"] = "\n\n".join(["# API reference", *(f"::: moopmu.{name}" for name in moopmu.__all__)])
    for page, text in pages.items():
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    here = posixpath.dirname(page.file.src_uri)
    source = "" if page.file.src_uri in BORROWED.values() else posixpath.join("docs", here)

    def link(found: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(source, found[3]))
        if target in BORROWED or target.startswith("docs/"):
            inside = BORROWED.get(target, target.removeprefix("docs/"))
            return f"{found[1]}[{found[2]}]({posixpath.relpath(inside, here or '.')}{found[4]})"
        return found[2] if Path(target).name in found[2] else f"{found[2]} (`{target}`)"

    markdown = re.sub(r"^(```\w+) .*$", r"\1", markdown, flags=re.MULTILINE)  # marks that only the tests read
    return re.sub(r"(!?)\[((?:[^][]|\[+[^][]*\]+)*)\]\((?!https?:)([^)#\s]+)([^)\s]*)\)", link, markdown)
