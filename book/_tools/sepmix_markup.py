"""Spell out the book's references in its pages, so that JupyterLab shows them too.

JupyterLab sees one page at a time, so it cannot know a number or a link that depends on the whole
book. `spell_out` writes those into a page, and `plain` takes them out again. Sphinx reads the
plain page, and resolves and checks every reference for itself.

    plain                              spelled out
    {eq}`psi`                          [(3.12)][eq psi]
    {ref}`chapter 3 <asymptotics>`     [chapter 3][ref <asymptotics>]

The address of each such link is at the end of its cell. A page also gets its equations' numbers,
a cell under each figure for its caption, and a last cell that lists the works and the functions
that it names.
"""

import copy
import inspect
import pkgutil
import posixpath
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import nbformat
import pybtex.database
import yaml
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell, new_notebook
from pybtex.style.formatting.plain import Style

ROOT = Path(__file__).resolve().parents[2]
PYTHON_ROLES = ("func", "class", "meth")
ROLES = "|".join(["eq", "numref", "ref", "doc", "cite:p", *PYTHON_ROLES])

# Quoted code comes first in each pattern, so that what is inside it stays as it is.
QUOTED = r"(?P<quoted>^```\w*\n(?s:.*?)^```$|(?<!`)``[^`\n].*?``)"
ROLE = re.compile(
    rf"{QUOTED}|\{{(?P<role>{ROLES})\}}`(?:(?P<title>[^`]+) <)?(?P<name>[^`>]+)>?`", re.M
)
LINK = re.compile(
    rf"{QUOTED}|\[(?P<title>(?:\\.|[^][\\])+)\]\[(?P<role>{ROLES}) (?P<name>[^]]+)\]", re.M
)
EVAL = re.compile(rf"{QUOTED}|\{{eval\}}`(?P<expression>[^`]+)`", re.M)
EQUATION = re.compile(r"^\$\$\n(?P<body>(?:(?!\$\$).*\n)+?)\$\$ \((?P<name>[\w-]+)\)$", re.M)
LABEL = re.compile(r"^\((?P<name>[\w-]+)\)=\n(?:\s*(?P<level>#+) (?P<title>.*))?", re.M)

# JupyterLab would number every equation of a page, from 1.
HEADER = "---\nnumbering: {equation: false}\n---\n\n"
LAST = "named-on-this-page"
LAST_HEADING = f"({LAST})=\n## Named on this page\n\n"
ADDITIONS = re.compile(
    rf"\A{re.escape(HEADER)}"
    r"|^\\tag\{[\d.]+\}\n(?=\$\$ \()"
    rf"|\n+\[(?:{ROLES}) [^]]+\]: \S+$"
    rf"|\n\n{re.escape(LAST_HEADING)}- .*(?:\n- .*)*",  # in a Markdown file
    re.M,
)
ADDED = "added-for-jupyterlab"  # the tag of a cell that the plain page lacks
FOLDED_CODE = {"hide-input", "remove-input", "hide-cell", "remove-cell"}
FOLDED_OUTPUT = {"hide-cell", "remove-cell"}


@dataclass(frozen=True)
class Target:
    """What a reference shows, unless it has a title of its own, and where it leads."""

    text: str
    page: str
    cell: str  # from another page, JupyterLab can find only the cell
    label: str = ""  # within a page, it finds this, unfolds it, and previews it under the pointer

    def address(self, start: str) -> str:
        if self.page == start and self.label:
            return f"#{self.label}"
        path = posixpath.relpath(self.page, posixpath.dirname(start))
        return path if path.endswith(".md") else f"{path}#cell-id={self.cell}"


def read(path: Path) -> NotebookNode:
    """A page as a notebook. A Markdown file becomes one cell."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return new_notebook(cells=[new_markdown_cell(text.rstrip("\n"))])
    return nbformat.reads(text, as_version=4)


def text_of(page: NotebookNode, name: str) -> str:
    """What the file of that name holds."""
    if name.endswith(".md"):
        return "\n\n".join(cell.source for cell in page.cells) + "\n"
    return nbformat.writes(page) + "\n"


def prose(page: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in page.cells if cell.cell_type == "markdown"]


def expressions(cell: NotebookNode) -> list[str]:
    """What the `eval` roles of a Markdown cell ask for."""
    asked = (found["expression"] for found in EVAL.finditer(cell.source))
    return list(dict.fromkeys(filter(None, asked)))


def plain_text(text: str) -> str:
    def role(link: re.Match[str]) -> str:
        if link["quoted"]:
            return link[0]
        title = f"{link['title']} " if link["name"].startswith("<") else ""
        return f"{{{link['role']}}}`{title}{link['name']}`"

    return LINK.sub(role, ADDITIONS.sub("", text))


def plain(page: NotebookNode) -> NotebookNode:
    """The page as its author wrote it."""
    page = copy.deepcopy(page)
    page.cells = [cell for cell in page.cells if ADDED not in cell.metadata.get("tags", [])]
    for cell in page.cells:
        cell.metadata.pop("jupyter", None)
        cell.metadata.pop("collapsed", None)
    for cell in prose(page):
        cell.source = plain_text(cell.source).rstrip("\n")
    return page


def figure_of(cell: NotebookNode) -> dict[str, str]:
    return cell.metadata.get("mystnb", {}).get("figure", {})


def roles(page: NotebookNode) -> list[re.Match[str]]:
    texts = [cell.source for cell in prose(page)]
    texts += [figure_of(cell).get("caption", "") for cell in page.cells]
    return [found for text in texts for found in ROLE.finditer(text) if found["role"]]


def cited(page: NotebookNode) -> set[str]:
    names = [found["name"] for found in roles(page) if found["role"] == "cite:p"]
    return {key.strip() for name in names for key in name.split(",")}


def added_cell(source: str, identity: str) -> NotebookNode:
    return new_markdown_cell(source, id=identity, metadata={"editable": False, "tags": [ADDED]})


def summary(name: str) -> str:
    """The first paragraph of a docstring, without Sphinx's markup."""
    paragraph = (inspect.getdoc(pkgutil.resolve_name(name)) or "").partition("\n\n")[0]
    return re.sub(r"(:\w+:)?`+~?", "`", " ".join(paragraph.split()))


class Book:
    """The plain pages, by their paths from the root, and all that a reference can name."""

    def __init__(self, root: Path = ROOT) -> None:
        self.pages: dict[str, NotebookNode] = {}
        self.targets: dict[tuple[str, str], Target] = {}  # by role and name
        self._counts: Counter[tuple[str, str]] = Counter()  # by role and chapter
        contents = yaml.safe_load((root / "_toc.yml").read_text(encoding="utf-8"))
        chapter = 0
        for part in [{"chapters": [{"file": contents["root"]}]}, *contents["parts"]]:
            for entry in part["chapters"]:
                name = entry["file"] + ".ipynb"
                name = name if (root / name).exists() else entry["file"] + ".md"
                self.pages[name] = plain(read(root / name))
                chapter += "numbered" in part
                self._add_targets(name, f"{chapter}." if "numbered" in part else "")

        keys = set().union(*map(cited, self.pages.values()))
        entries = pybtex.database.parse_file(root / "book/reference/references.bib").entries
        works = Style().format_entries(entries[key] for key in entries if key in keys)
        self.works = {work.key: work for work in works}

    def _add_targets(self, page: str, chapter: str) -> None:
        def count(role: str) -> str:
            self._counts[role, chapter] += 1
            return f"{chapter}{self._counts[role, chapter]}"

        first = prose(self.pages[page])[0]
        titles = re.findall(r"^# (.*)", first.source, re.M)
        self.targets["doc", posixpath.splitext(page)[0]] = Target(titles[0], page, first.id)
        for cell in self.pages[page].cells:
            if figure := figure_of(cell):
                name = figure.get("name", cell.id)
                self.targets["numref", name] = Target(f"Fig. {count('numref')}", page, cell.id)
                self.targets["ref", name] = Target(figure["caption"], page, cell.id)
        for cell in prose(self.pages[page]):
            for _, name in EQUATION.findall(cell.source):
                self.targets["eq", name] = Target(f"({count('eq')})", page, cell.id, name)
            for name, level, title in LABEL.findall(cell.source):
                label = "" if level == "#" else name  # the page's title loses its label
                self.targets["ref", name] = Target(title or name, page, cell.id, label)

    def _target(self, page: str, role: str, name: str) -> Target:
        # A notebook's unseen cells have no size yet, so a scroll to a label at its end can miss.
        last = LAST if page.endswith(".md") else ""
        if role == "cite:p":
            numbers = sorted(int(self.works[key.strip()].label) for key in name.split(","))
            return Target(rf"\[{', '.join(map(str, numbers))}\]", page, LAST, last)
        if role in PYTHON_ROLES:
            summary(name.lstrip("~"))  # which fails if there is no such name
            shown = name.rpartition(".")[2] if name.startswith("~") else name
            return Target(f"`{shown}{'' if role == 'class' else '()'}`", page, LAST, last)
        if role == "doc":
            name = posixpath.normpath(posixpath.join(posixpath.dirname(page), name)).lstrip("/")
        return self.targets[role, name]

    def _with_links(self, text: str, page: str) -> str:
        addresses = {}

        def link(found: re.Match[str]) -> str:
            if found["quoted"]:
                return found[0]
            role, title, name = found.group("role", "title", "name")
            try:
                target = self._target(page, role, name)
            except (KeyError, AttributeError, ImportError):
                raise ValueError(f"{page}: {found[0]} refers to nothing in the book") from None
            key = f"{role} <{name}>" if title else f"{role} {name}"
            addresses[key] = target.address(page)
            return f"[{title or target.text}][{key}]"

        text = ROLE.sub(link, text)
        ending = "".join(f"\n[{key}]: {address}" for key, address in addresses.items())
        return f"{text}\n{ending}" if ending else text

    def _with_number(self, equation: re.Match[str]) -> str:
        number = self.targets["eq", equation["name"]].text.strip("()")
        return f"$$\n{equation['body']}\\tag{{{number}}}\n$$ ({equation['name']})"

    def _named(self, page: NotebookNode) -> list[str]:
        """A line for each work that the page cites, and for each part of the library."""
        keys = cited(page)
        works = [work for key, work in self.works.items() if key in keys]
        names = {each["name"].lstrip("~") for each in roles(page) if each["role"] in PYTHON_ROLES}
        lines = [rf"- \[{work.label}\] {work.text.render_as('markdown')}" for work in works]
        lines += [f"- `{name}`: {summary(name)}" for name in sorted(names)]
        return [" ".join(line.split()) for line in lines]

    def spell_out(self, name: str) -> NotebookNode:
        """The page of that name, as it is committed."""
        page = copy.deepcopy(self.pages[name])
        cells = []
        for cell in page.cells:
            cells.append(cell)
            tags = set(cell.metadata.get("tags", []))
            if cell.cell_type == "markdown":
                cell.source = self._with_links(EQUATION.sub(self._with_number, cell.source), name)
            elif tags & FOLDED_CODE and "parameters" not in tags:
                cell.metadata["jupyter"] = {"source_hidden": True}
                if tags & FOLDED_OUTPUT:
                    cell.metadata["jupyter"]["outputs_hidden"] = cell.metadata["collapsed"] = True
            if figure := figure_of(cell):
                number = self.targets["numref", figure.get("name", cell.id)].text
                caption = self._with_links(f"**{number}** {figure['caption']}", name)
                cells.append(added_cell(caption, f"caption-{cell.id}"))
        if lines := self._named(self.pages[name]):
            cells.append(added_cell(LAST_HEADING + "\n".join(lines), LAST))
        if any("$$" in cell.source for cell in prose(page)):
            prose(page)[0].source = HEADER + prose(page)[0].source
        page.cells = cells
        return page
