"""MkDocs hooks that bring README.md, and the files that pages link to, into the site.

MkDocs sees only docs/, but the pages also link to files such as ../examples/service.py, and those
links must keep working in the repository. Each such file becomes a page under repository/, and the
link is pointed at it. MkDocs then checks these links, and those in README.md, like any others.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent

# The path in a relative Markdown link, without its anchor. Code is matched first, to skip it.
LINK_OR_CODE = re.compile(
    r"(?P<ticks>`+).*?(?P=ticks)|(?<=\]\()(?P<path>[^\s():#]+)(?=[)#\s])", re.DOTALL
)
NOT_SEARCHED = "---\nsearch:\n  exclude: true\n---\n"

# The real place of each page that these hooks have added, by its path in the site.
sources: dict[str, Path] = {}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add a page for README.md, and for each file or folder outside docs/ that is linked to."""
    sources.clear()
    pending = [ROOT / "README.md"]
    for page in files.documentation_pages():
        pending += linked_outside_docs(DOCS / page.src_uri)
    while pending:
        source = pending.pop()
        path = path_in_site(source)
        if path in sources:
            continue
        sources[path] = source
        files.append(File.generated(config, path, content=NOT_SEARCHED + as_markdown(source)))
        if source.suffix == ".md":
            pending += linked_outside_docs(source)
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Point each link at its target's place in the site. A dead link stays dead."""
    page_path = page.file.src_uri
    source = sources.get(page_path, DOCS / page_path)

    def redirect(match: re.Match[str]) -> str:
        if match["path"] is None:
            return match[0]
        target = (source.parent / match["path"]).resolve()
        if not target.is_relative_to(ROOT):
            return match[0]
        return os.path.relpath(path_in_site(target), Path(page_path).parent)

    return LINK_OR_CODE.sub(redirect, markdown)


def linked_outside_docs(page: Path) -> Iterator[Path]:
    """Yield the page's link targets that exist in the repository, outside docs/."""
    for match in LINK_OR_CODE.finditer(page.read_text("utf-8")):
        if match["path"] is None:
            continue
        target = (page.parent / match["path"]).resolve()
        if target.exists() and target.is_relative_to(ROOT) and not target.is_relative_to(DOCS):
            yield target


def path_in_site(source: Path) -> str:
    """Return the path that MkDocs knows this file or folder of the repository by."""
    if source.is_relative_to(DOCS):
        return source.relative_to(DOCS).as_posix()
    return f"repository/{source.relative_to(ROOT).as_posix().removesuffix('.md')}.md"


def as_markdown(source: Path) -> str:
    """Return a page that shows a text file, or lists the names in a folder."""
    if source.suffix == ".md":
        return source.read_text("utf-8")
    if source.is_dir():
        names = sorted(child.name for child in source.iterdir())
        text = "\n".join(names)
    else:
        text = source.read_text("utf-8")
    language = source.suffix.removeprefix(".") or "text"
    return f"# {source.relative_to(ROOT)}\n\n````{language}\n{text}\n````\n"
