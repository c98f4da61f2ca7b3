"""The book's Sphinx extensions, and the notation on the pages that they build."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import nbformat
import pytest
import refresh
import sepmix_book
import sepmix_latex
import sepmix_markup as markup
from bs4 import BeautifulSoup
from docutils import nodes
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

import sepmix as sm
from sepmix import plots

ROOT = Path(__file__).parents[1]
CHAPTERS = ["index", "solutions", *sorted(path.stem for path in ROOT.glob("book/[0-9]*"))]
PYTHON_NOTATION = re.compile(
    r"""(?<![\w.])\d+\.?\d*e[+-]?\d+\b      # 1e-08
    | (?<![\w.])[-−]0(\.0+)?(?![\w]|\.\d)  # a negative zero
    | \b(nan|inf)\b
    | \buser:\ \S+                         # how a result records a user's closure
    | \b(np\.\w+|array|Estimate)\(         # reprs
    """,
    re.VERBOSE,
)


@pytest.mark.parametrize("known", [True, False])
def test_buttons_appear_only_where_the_repository_is_known(monkeypatch, known):
    for name, value in [("SERVER_URL", "https://example.org"), ("REPOSITORY", "owner/sepmix")]:
        monkeypatch.delenv(f"GITHUB_{name}", raising=False)
        if known:
            monkeypatch.setenv(f"GITHUB_{name}", value)
    config = SimpleNamespace(html_theme_options={})
    sepmix_book.add_repository_buttons(None, config)
    if known:
        assert config.html_theme_options["repository_url"] == "https://example.org/owner/sepmix"
        assert "launch_buttons" in config.html_theme_options
    else:
        assert not config.html_theme_options


def python_notation(html):
    """What a reader sees of it with the code folded, apart from formulas and quoted code."""
    article = BeautifulSoup(html, "html.parser").article
    for node in article.select(".cell_input, .highlight-python, code, script, style, .math"):
        node.clear()
    return [found[0] for found in PYTHON_NOTATION.finditer(article.get_text(" "))]


def built(name):
    page = (ROOT / "_build" / "html" / name).with_suffix(".html")
    if not page.exists():
        give_up = pytest.fail if os.environ.get("SEPMIX_REQUIRE_BROWSER") else pytest.skip
        give_up("no built book to read: run `make book` first")
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_chapter_shows_no_python_notation(name):
    assert python_notation(built(f"book/{name}")) == []


def prose_of(path):
    return "\n".join(cell.source for cell in markup.prose(markup.plain(markup.read(path))))


def test_references_can_be_followed_on_paper():
    paths = [*ROOT.glob("book/*.ipynb"), *ROOT.glob("book/*.md"), *ROOT.glob("book/reference/*.md")]
    pages = {path.stem: prose_of(path) for path in paths}
    labels = {name: re.findall(r"^\(([\w-]+)\)=", text, re.M) for name, text in pages.items()}
    page_of = {label: name for name, own in labels.items() for label in own}
    vague = r"(later|next|previous|earlier) chapter|the chapter on|folded cell|cell (above|below)"
    for name, text in pages.items():
        for number, label in re.findall(r"`[Cc]hapter (\d+) <([\w-]+)>`", text):
            assert page_of[label].startswith(f"{int(number):02}-"), (name, label)
        if name != "install":  # it quotes what to avoid
            assert not re.search(rf"\b({vague})\b", text, re.I), name


def test_every_homework_has_a_solution_that_passes_its_check():
    cells = json.loads((ROOT / "book" / "solutions.ipynb").read_text(encoding="utf-8"))["cells"]
    for number in [*range(1, 10), 19]:
        call = f"chapter{number}.check("
        (chapter,) = ROOT.glob(f"book/{number:02}-*.ipynb")
        assert call in chapter.read_text(encoding="utf-8")
        (solution,) = (cell for cell in cells if call in "".join(cell["source"]))
        printed = "".join(line for output in solution["outputs"] for line in output["text"])
        assert "Right:" in printed and "Not yet" not in printed


def test_python_notation_is_found_in_prose_tables_and_output():
    html = """<article><p>Up to 1e+14, and not <code>1e-3</code>, −0.05, 10⁻⁸ or 0.1-0.0.</p>
    <div class="cell_input"><pre>tolerance = 1e-9</pre></div>
    <table><tr><th>user: crowded</th><td>-0.0</td><td>−0.00%</td><td>nan</td></tr></table>
    <div class="cell_output"><pre>0.5 ± 1.2e-08 np.float64(2.0)</pre></div></article>"""
    found = ["1e+14", "user: crowded", "-0.0", "−0.00", "nan", "1.2e-08", "np.float64("]
    assert python_notation(html) == found


def test_a_computed_table_becomes_latex():
    html = plots.table({"a_b < 5%": [1.5e-8], "": ["x & y"]}).html
    assert sepmix_latex.tabular(html) == (
        r"\sepmixtable{rr}{\sepmixheading{a\_b < 5\%} & \sepmixheading{}}"
        r"{1.5 × 10\textsuperscript{−8} & x \& y\\" + "\n}"
    )


def test_exponents_are_raised_in_prose_but_not_in_printed_lines():
    prose, printed = nodes.paragraph("", "up to 10⁻⁸."), nodes.literal_block("", "10⁻⁸")
    sepmix_latex.set_exponents(nodes.container("", prose, printed))
    assert (prose.astext(), printed.astext()) == (r"up to 10\textsuperscript{−8}.", "10⁻⁸")


@pytest.mark.parametrize(
    "target, words, page",
    [
        ("%book/a#part", "that part", r"\sepmixpage{book/a:part}"),
        ("%book/a", "that page", r"\sepmixpage{book/a::doc}"),
        ("%book/a#part", "chapter 3", ""),
    ],
)
def test_a_printed_link_gets_its_page(target, words, page):
    link = nodes.reference("", "", nodes.inline("", words, classes=["std-ref"]), refuri=target)
    sepmix_latex.add_page_numbers(paragraph := nodes.paragraph("", "", link))
    assert paragraph.astext() == words + page


def test_long_headings_wrap():
    html = plots.table({f"the error of closure number {k}": [0.5] for k in range(4)}).html
    assert sepmix_latex.tabular(html).count(r"the error of\\closure number") == 4


def test_columns_share_the_line_without_breaking_a_word():
    narrow, wide = sepmix_latex.column_shares([["self_diffusion_bounds"], ["a word " * 90]])
    assert narrow + wide == pytest.approx(1)
    assert 21 < narrow * sepmix_latex.CHARACTERS_ACROSS_THE_TEXT < 26


@pytest.mark.parametrize(
    "tag, kept", [("hide-input", "out"), ("hide-cell", ""), ("parameters", "in out")]
)
def test_print_leaves_out_what_the_web_page_folds(tag, kept):
    source = nodes.container("", nodes.Text("in"), nb_element="cell_code_source")
    output = nodes.container("", nodes.Text("out"), nb_element="cell_code_output")
    cell = nodes.container("", source, output, classes=["cell", f"tag_{tag}"])
    sepmix_latex.leave_out_folded_code(page := nodes.container("", cell))
    assert page.astext().split() == kept.split()


@pytest.mark.parametrize(
    "text", ["They hop. Press play, or drag it. Red wins.", "They hop. Press play: red wins."]
)
def test_print_does_not_ask_the_reader_to_press_play(text):
    paragraph = nodes.paragraph("", text)
    sepmix_latex.drop_invitations_to_play(paragraph)
    assert paragraph.astext() == "They hop. Red wins."


def test_the_api_page_lists_every_public_name_and_its_example_runs():
    page = (ROOT / "book" / "reference" / "api.md").read_text(encoding="utf-8")
    summaries = re.findall(r"^   ([\w.]+)$", page, re.MULTILINE)
    public = {*sm.__all__, *(f"plots.{name}" for name in plots.__all__)} - {"__version__"}
    assert public - set(summaries) == set()
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names := {})
    plt.close("all")
    assert names["misfit"].max() < 2


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_the_build_forks_only_on_linux(monkeypatch, platform):
    monkeypatch.setattr(sepmix_book, "sys", SimpleNamespace(platform=platform))
    sepmix_book.read_side_by_side(app := SimpleNamespace(parallel=0))
    assert app.parallel == 0


@pytest.fixture(scope="module")
def book():
    return markup.Book()


def test_the_stored_references_are_fresh(book):
    texts = {name: markup.text_of(book.spell_out(name), name) for name in book.pages}
    stale = [name for name, text in texts.items() if text != (ROOT / name).read_text("utf-8")]
    assert not stale, "run `make refresh ONLY=--no-run`"


def test_sphinx_reads_what_the_author_wrote(book):
    for name, page in book.pages.items():
        source = [markup.text_of(book.spell_out(name), name)]
        app = SimpleNamespace(env=SimpleNamespace(doc2path=str))
        sepmix_book.read_plain_page(app, name, source)
        assert source[0].rstrip() == markup.text_of(page, name).rstrip(), name


def test_the_stored_numbering_is_that_of_the_built_book(book):
    for name in book.pages:
        page = BeautifulSoup(built(name), "html.parser").article
        text = "\n".join(cell.source for cell in markup.prose(book.spell_out(name)))
        citations = {link.parent for link in page.select("a[href*='bibliography.html#']")}
        for shown, stored in [
            (page.select(".eqno"), r"\\tag\{([\d.]+)\}"),
            (page.select(".caption-number"), r"\*\*Fig\. ([\d.]+)\*\*"),
            (citations, r"\[\\\[([\d, ]+)\\\]\]\[cite"),
        ]:
            numbers = {re.search(r"\d([\d., ]*\d)?", node.text)[0] for node in shown}
            assert numbers == set(re.findall(stored, text)), name


@pytest.fixture
def small_book(tmp_path):
    """Write a book of one chapter, whose cells are prose if they begin with a capital letter."""
    (tmp_path / "book/reference").mkdir(parents=True)
    shutil.copy(ROOT / "book/reference/references.bib", tmp_path / "book/reference")
    shutil.copy(ROOT / "book/conftest.py", tmp_path / "book")
    contents = "{root: book/index, parts: [{numbered: 1, chapters: [{file: book/one}]}]}"
    (tmp_path / "_toc.yml").write_text(contents, "utf-8")
    (tmp_path / "book/index.md").write_text("# Front\n\nSee {ref}`one`, ``{eq}`x` ``.\n", "utf-8")

    def write(*sources):
        cells = [new_markdown_cell("(one)=\n# One\n\n$$\nx\n$$ (x)")]
        cells += [(new_markdown_cell if s[0].isupper() else new_code_cell)(s) for s in sources]
        nbformat.write(new_notebook(cells=cells), tmp_path / "book/one.ipynb")
        return tmp_path / "book/one.ipynb"

    return write


def test_refreshing_twice_changes_nothing(small_book, tmp_path):
    path = small_book("n = 3\nprint(n)", "By {eq}`x` and {cite:p}`mason`, it is {eval}`2 * n`.\n")
    assert refresh.refresh(tmp_path, ["book/one.ipynb"]) == []
    first = path.read_bytes()
    cell = markup.read(path).cells[2]
    assert cell.source.startswith(r"By [(1.1)][eq x] and [\[1\]][cite:p mason]")
    assert refresh.shown(*cell.metadata.user_expressions) == "6"
    assert "See [One][ref one], ``{eq}`x` ``." in (tmp_path / "book/index.md").read_text("utf-8")
    refresh.refresh(tmp_path, ["book/one.ipynb"])
    assert path.read_bytes() == first


@pytest.mark.parametrize("role", ["eq", "ref", "numref", "doc", "cite:p", "func"])
def test_a_broken_reference_is_named(small_book, tmp_path, role):
    small_book(f"See {{{role}}}`sepmix.gone`.")
    with pytest.raises(ValueError, match="one.ipynb: .*sepmix.gone` refers to nothing"):
        refresh.refresh(tmp_path, [])


def test_stale_numbers_and_names_bound_again_fail(small_book, tmp_path):
    path = small_book("a = 10", "A is {eval}`a`.", "b = 2", "B is {eval}`b`.", "b = 3")
    (fault,) = refresh.refresh(tmp_path, ["book/one.ipynb"])
    assert "`b` is stored as 2, but is now 3, after the last cell" in fault
    path.write_text(path.read_text("utf-8").replace("a = 10", "a = 11"), "utf-8")
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "book/one.ipynb"]
    paths = os.environ | {"PYTHONPATH": str(ROOT / "book/_tools")}
    report = subprocess.run(command, cwd=tmp_path, env=paths, capture_output=True, text=True).stdout
    assert re.findall(r"FAILED \S+::(Numbers (?:\d|at the end))", report) == [
        "Numbers 1",
        "Numbers at the end",
    ]
    assert "`b` is stored as 2, but is now 3" in report
