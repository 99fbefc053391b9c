"""MkDocs hooks that bring the rest of the repository into the manual's site.

The pages link to the README, the examples and the source by relative paths, so that they also read
well in a checkout. MkDocs knows only the files under docs/. These hooks add a page for each other
file that is linked to, and point the links at it.
"""

import os
import re
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
NAMED_PAGES = {ROOT / "README.md": "index.md", ROOT / "CHANGELOG.md": "changelog.md"}
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_sources: dict[str, Path] = {}  # for each added page, the file that it shows

# mkdocstrings reads the source without running it, so it must be told that this makes a property.
griffe.stdlib_decorators["swem.simulating.results.frames.cached_result"] = {"property"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add a page for each file or folder outside docs/ that a page links to."""
    _sources.clear()
    waiting = [*NAMED_PAGES, *(target for page in DOCS.rglob("*.md") for target in _links(page))]
    while waiting:
        path = waiting.pop()
        if path.exists() and not path.is_relative_to(DOCS) and _address(path) not in _sources:
            _sources[_address(path)] = path
            files.append(File.generated(config, _address(path), content=_markdown(path)))
            waiting += _links(path)
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Point each relative link at its target's place in the site."""
    here = page.file.src_uri
    source = _sources.get(here, DOCS / here)
    if source.suffix != ".md":
        return markdown

    def moved(link: re.Match[str]) -> str:
        target = _address((source.parent / link[0]).resolve())
        return os.path.relpath(target, Path(here).parent)

    return LINK.sub(moved, markdown)


def _links(path: Path) -> list[Path]:
    found = LINK.findall(path.read_text()) if path.suffix == ".md" else []
    return [(path.parent / each).resolve() for each in found]


def _address(path: Path) -> str:
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    # MkDocs leaves out any name that starts with a dot.
    name = re.sub(r"(^|/)\.", r"\1dot-", path.relative_to(ROOT).as_posix())
    return NAMED_PAGES.get(path, f"repository/{name.removesuffix('.md')}.md")


def _markdown(path: Path) -> str:
    if path.suffix == ".md":
        return path.read_text()
    if path.is_dir():
        names = sorted(each.name for each in path.iterdir() if each.name != "__pycache__")
        body = "\n".join(f"- `{name}`" for name in names)
    else:
        body = f"````{path.suffix[1:] or 'text'}\n{path.read_text()}````"
    return f"---\nsearch:\n  exclude: true\n---\n# `{path.relative_to(ROOT)}`\n\n{body}\n"
