"""The built book, and its pages in JupyterLab, as a reader's browser shows them."""

import functools
import http.server
import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
import sepmix_markup
import yaml
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[1]
HTML = ROOT / "_build" / "html"
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))
PAGES = [TOC["root"], *(entry["file"] for part in TOC["parts"] for entry in part["chapters"])]

SCREENS = {"desktop": (1400, "light"), "phone": (360, "dark")}

INSPECT = r"""async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  const all = selector => [...document.querySelectorAll(selector)];
  const prose = document.querySelector("article, main").cloneNode(true);
  prose.querySelectorAll("pre, code, script, mjx-container").forEach(node => node.remove());
  const page = document.documentElement;
  all("details").forEach(fold => fold.open = true);
  all(".toggle-hidden").forEach(box => box.classList.remove("toggle-hidden"));
  const edges = node => node.getBoundingClientRect();
  const equations = all("div.math mjx-container");
  const scrolls = box => getComputedStyle(box).overflowX == "auto"
    && edges(box.firstChild).left >= edges(box).left - 1;
  return {
    mathErrors: all("mjx-merror, mjx-mtext[style*='red']").map(node => node.textContent),
    rawTex: prose.textContent.match(/\\[a-zA-Z(\[]+|\$|\{(eval|ref|eq|numref)\}/g) ?? [],
    brokenImages: all("img").filter(image => !image.naturalWidth).map(image => image.src),
    noAltText: all("article img")
      .filter(image => image.alt.length < 30 || image.alt.includes(".png"))
      .map(image => image.src.slice(0, 80)),
    sideways: page.scrollWidth > page.clientWidth ? [page.scrollWidth] : [],
    // On a desktop an equation fits the column. On a phone it may scroll, from its left end.
    wideEquations: equations
      .filter(box => box.scrollWidth > box.clientWidth + 4)
      .filter(box => innerWidth > 540 || !scrolls(box))
      .map(box => `${box.scrollWidth}px: ${box.parentNode.textContent.slice(0, 40)}`),
    wideCode: all("article pre")
      .filter(code => innerWidth > 540 && code.scrollWidth > code.clientWidth + 2)
      .map(code => `${code.scrollWidth}px: ${code.textContent.slice(0, 60)}`),
    hiddenNumbers: all("div.math .eqno")
      .filter(number => {
        const [own, row] = [number, number.parentNode].map(edges);
        const box = number.parentNode.querySelector("mjx-container");
        return own.right > row.right + 1 || own.left < edges(box).right - 1;
      })
      .map(number => number.textContent),
    coarseFigures: all(".cell_output img")
      .filter(image => image.naturalWidth < 1.9 * image.width)
      .map(image => image.alt),
    stretchedFigures: all(".cell_output img")
      .filter(i => Math.abs(i.width * i.naturalHeight / i.naturalWidth - i.height) > 2)
      .map(image => image.alt),
    links: all("a[href]").map(link => link.href),
  };
}"""


class QuietHandler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


def find_browser():
    names = [os.environ.get("SEPMIX_BROWSER", "chromium"), "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


give_up = pytest.fail if os.environ.get("SEPMIX_REQUIRE_BROWSER") else pytest.skip


@pytest.fixture(scope="module")
def browser():
    if not (path := find_browser()):
        give_up("no browser: install Chromium, or name one in SEPMIX_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture(scope="module")
def site(browser):
    """The address of the built book, on this machine only."""
    if not HTML.exists():
        give_up("no built book to open: run `make book` first")
    handler = functools.partial(QuietHandler, directory=HTML)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(params=SCREENS)
def tab(request, browser, site):
    """A page, and a list of everything that went wrong in it."""
    width, theme = SCREENS[request.param]
    page = browser.new_page(viewport={"width": width, "height": 800}, color_scheme=theme)
    faults = []

    def block(route):
        faults.append(f"network: {route.request.url}")
        route.abort()

    page.route(lambda url: not url.startswith(site), block)
    page.on("console", lambda note: note.type == "error" and faults.append(note.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("response", lambda reply: reply.status >= 400 and faults.append(reply.url))
    yield page, faults
    page.close()


@functools.cache
def anchors(path):
    return {"", *re.findall(r'\bid="([^"]+)"', path.read_text("utf-8"))}


def inspect(page, site):
    report = page.evaluate(INSPECT)
    for link in set(report.pop("links")):
        path, fragment = HTML / unquote(urlsplit(link).path[1:]), unquote(urlsplit(link).fragment)
        if link.startswith(site) and not (path.is_file() and fragment in anchors(path)):
            report.setdefault("brokenLinks", []).append(link)
    return {kind: found for kind, found in report.items() if found}


@pytest.mark.parametrize("name", [*PAGES, "genindex", "search"])
@pytest.mark.parametrize("tab", ["desktop"], indirect=True)
def test_page(tab, site, name):
    """Most of the time goes into typesetting the formulas, so one load serves both screens."""
    page, faults = tab
    page.goto(f"{site}{name}.html")
    for screen, (width, theme) in SCREENS.items():
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(color_scheme=theme)
        assert (inspect(page, site), faults) == ({}, []), screen


def test_the_inspection_can_fail(tab, site):
    page, faults = tab
    page.goto(f"{site}book/01-model.html")
    page.evaluate(r"""async () => {
      await MathJax.startup.promise;
      document.querySelector("article").insertAdjacentHTML("beforeend",
        '<p class="math">\\(\\frac{1}\\)</p><p>$x$</p><img src="gone.png"><a href="#gone">a</a>');
      await MathJax.typesetPromise();
      const number = document.querySelector("div.math .eqno");
      number.style.translate = "2000px";
      number.parentNode.querySelector("mjx-container").style.cssText =
        "max-width: 20px; overflow: hidden";
      document.querySelector(".cell_output img").style.cssText =
        "min-width: 3000px; max-height: 9px";
      document.body.style.width = "3000px";
      await fetch("http://127.0.0.1:1/").catch(() => {});
    }""")
    kinds = {"mathErrors", "rawTex", "brokenImages", "noAltText", "sideways", "brokenLinks"}
    kinds |= {"wideEquations", "hiddenNumbers", "coarseFigures", "stretchedFigures"}
    assert set(inspect(page, site)) == kinds and faults


def test_a_long_equation_scrolls_beside_its_number(tab, site):
    page, _ = tab
    page.goto(f"{site}book/01-model.html")
    scrolled = page.evaluate(r"""async () => {
      await MathJax.startup.promise;
      const row = document.querySelector("div.math:has(.eqno)");
      row.querySelector("mjx-container").replaceWith("\\[" + "x + ".repeat(80) + "x\\]");
      await MathJax.typesetPromise([row]);
      const box = row.querySelector("mjx-container");
      box.scrollLeft = 500;
      const distance = box.scrollLeft;
      box.scrollLeft = 0;
      return distance;
    }""")
    on_a_desktop = page.viewport_size["width"] > 540
    assert scrolled == 500
    assert set(inspect(page, site)) == ({"wideEquations"} if on_a_desktop else set())


def test_search(tab, site):
    page, faults = tab
    page.goto(f"{site}search.html?q=percolation")
    expect(page.locator("#search-results a[href*='which-closure']").first).to_be_visible()
    assert not faults


def test_animation(tab, site):
    page, faults = tab
    page.goto(f"{site}book/index.html")
    image, slider = page.locator(".sepmix-player img"), page.get_by_label("time")
    slider.fill("0")
    first = image.get_attribute("src")
    page.get_by_role("button", name="Play").click()
    expect(slider).not_to_have_value("0")
    assert image.get_attribute("src") != first
    slider.fill("0")
    expect(page.get_by_role("button", name="Play")).to_be_visible()
    assert image.get_attribute("src") == first and not faults


def test_sliders(tab, site):
    page, faults = tab
    page.goto(f"{site}book/13-explore.html")
    explorer = page.locator(".sepmix-explorer")
    lines, remark = explorer.locator(".panels polyline"), explorer.locator("[role=status]")
    seen = {lines.first.get_attribute("points")}
    for label, position in [("density", "2"), ("rate ratio", "1"), ("closure", "0")]:
        explorer.get_by_role("slider", name=label).fill(position)
        seen.add(lines.first.get_attribute("points"))
        expect(remark).to_contain_text("Misfit")
    assert len(seen) == 4 and lines.count() == 6
    legend = explorer.locator(".legend span")
    expect(legend).to_have_text(["red, particles", "red, PDE", "blue, particles", "blue, PDE"])
    expect(explorer.locator(".panels").get_by_text("density", exact=True)).to_have_count(3)
    explorer.get_by_role("slider", name="density").fill("4")
    explorer.get_by_role("slider", name="rate ratio").fill("2")
    explorer.get_by_role("slider", name="closure").fill("1")
    expect(remark).to_contain_text("ill-posed")
    expect(legend).to_have_text(["red, particles", "blue, particles"])
    assert lines.count() == 0 and not faults


def test_the_reference_links_to_the_source(tab, site):
    page, _ = tab
    page.goto(f"{site}book/reference/api.html")
    page.locator("[id='sepmix.solve'] .viewcode-link").click()
    expect(page.locator("#solve")).to_contain_text("def solve(")


@pytest.mark.parametrize("tab", ["phone"], indirect=True)
def test_source_pages_fit_a_phone_and_link_back(tab, site):
    page, _ = tab
    paths = list(HTML.glob("_modules/sepmix/**/*.html"))
    links = r'viewcode-back" href="[^#]*#([^"]*)'
    named = {name for path in paths for name in re.findall(links, path.read_text("utf-8"))}
    assert named and named - anchors(HTML / "book/reference/api.html") == set()
    longest = max(paths, key=lambda path: len(str(path)))
    for path in [longest, HTML / "_modules/sepmix/exact/series.html"]:
        page.goto(site + path.relative_to(HTML).as_posix())
        assert inspect(page, site) == {}


@pytest.mark.parametrize("name", ["index", "13-explore", "16-active"])
@pytest.mark.parametrize("tab", ["desktop"], indirect=True)
def test_sliders_agree_with_their_picture_after_back(tab, site, name):
    page, _ = tab
    page.goto(f"{site}book/{name}.html")
    slider = page.get_by_role("slider").first
    picture = page.locator(".sepmix-player img, .sepmix-explorer .panels").first
    pictures = {slider.input_value(): picture.evaluate("node => node.outerHTML")}
    slider.fill("1")
    pictures["1"] = picture.evaluate("node => node.outerHTML")
    page.goto(f"{site}book/course.html")
    page.go_back()
    page.wait_for_timeout(300)  # the browser restores a form after it has loaded the page
    assert len(set(pictures.values())) == 2
    assert pictures[slider.input_value()] == picture.evaluate("node => node.outerHTML")


def test_a_link_opens_the_box_round_its_equation(tab, site):
    page, faults = tab
    page.goto(f"{site}book/04-alpha.html#equation-bessel")
    equation = page.locator("#equation-bessel mjx-container")
    box = page.locator(".admonition", has=equation)
    expect(equation).to_be_visible()
    expect(equation).to_be_in_viewport()
    box.locator(".admonition-title").click()
    expect(equation).to_be_hidden()
    page.evaluate("location.hash = 'equation-angle-averages'")
    expect(page.locator("#equation-angle-averages mjx-container")).to_be_in_viewport()
    expect(equation).to_be_visible()
    assert not faults


@pytest.mark.parametrize(
    "name, selector",
    [
        ("03-matched-asymptotics", "div.math mjx-container"),
        ("18-fitting", ".output.text_html"),
        ("reference/api", ".pst-scrollable-table-container"),
    ],
)
@pytest.mark.parametrize("tab", ["phone"], indirect=True)
def test_what_scrolls_sideways_shows_its_edge(tab, site, name, selector):
    page, _ = tab
    page.goto(f"{site}book/{name}.html")
    box = page.locator(f"{selector}.too-wide:visible").first
    expect(box).to_have_css("background-image", re.compile("conic-gradient"))
    box.evaluate("box => box.scrollLeft = box.scrollWidth")
    expect(box).to_have_css("background-image", "none")
    wrong = """boxes => boxes.filter(box =>
      box.matches(".too-wide") != box.scrollWidth > box.offsetWidth + 2).length"""
    assert page.locator(selector).evaluate_all(wrong) == 0


def test_a_short_formula_in_a_sentence_has_no_edge(tab, site):
    page, _ = tab
    page.goto(f"{site}book/19-invasion.html")
    page.evaluate("MathJax.startup.promise")
    page.wait_for_function("document.querySelector('span.math.at-end')")
    assert page.locator("span.math.too-wide").count() == 0


# JupyterLab shows the pages as a new reader finds them: not yet run, and not trusted.

OPEN_IN_LAB = """async path => {
  await jupyterapp.restored;
  for (const old of [...jupyterapp.shell.widgets("main")]) old.dispose();
  const factory = path.endsWith(".md") ? "Markdown Preview" : "Notebook";
  const kernelPreference = {shouldStart: false, canStart: false};
  const panel = await jupyterapp.commands.execute(
    "docmanager:open", {path, factory, kernelPreference});
  await panel.context.ready;
}"""

RENDERED_IN_LAB = """() => {
  const cells = jupyterapp.shell.currentWidget.content.widgets;
  const prose = cells?.filter(cell => cell.model.type == "markdown");
  return (prose ?? [jupyterapp.shell.currentWidget])
    .every(part => part.node.querySelector(".myst")?.textContent);
}"""

INSPECT_LAB = r"""asked => {
  const page = jupyterapp.shell.currentWidget.node;
  const all = selector => [...page.querySelectorAll(selector)];
  const texts = selector => all(selector).map(node => node.textContent);
  const prose = all(".myst").map(node => node.cloneNode(true));
  prose.forEach(node => node.querySelectorAll("pre, code, .katex").forEach(part => part.remove()));
  const markup = /\\[a-zA-Z]+|\$|\{[a-z:]+\}|\]\[|\]: |\)=|:::|numbering:/g;
  return {
    rawMarkup: prose.flatMap(node => node.textContent.match(markup) ?? []),
    warnings: texts(".myst [title$='Not Found']"),
    unevaluated: texts(".myst code").filter(code => asked.includes(code)),
    ownNumbers: texts(".myst a[title='Link to this Equation']"),
    deadLinks: all(".myst a[href^='#']")
      .filter(link => !page.querySelector(`[id="${link.hash.slice(1)}"]`))
      .map(link => link.textContent),
  };
}"""


@pytest.fixture(scope="module")
def lab(browser, tmp_path_factory):
    """JupyterLab on a copy of the book, without the user's settings or trusted notebooks."""
    home = tmp_path_factory.mktemp("lab")
    book = shutil.copytree(ROOT / "book", home / "book")
    folders = {f"JUPYTER_{kind}_DIR": str(home / kind) for kind in ["CONFIG", "DATA", "RUNTIME"]}
    command = [sys.executable, "-m", "jupyterlab", book, "--no-browser", "--allow-root"]
    command += ["--ip=127.0.0.1", "--expose-app-in-browser", "--LabApp.news_url="]
    with subprocess.Popen(command, env=os.environ | folders) as server:
        try:
            page = browser.new_page(viewport={"width": 1400, "height": 800})
            deadline = time.monotonic() + 60
            while not list(home.glob("RUNTIME/jpserver-*.html")):
                assert server.poll() is None and time.monotonic() < deadline
                time.sleep(0.2)
            found = json.loads(next(home.glob("RUNTIME/jpserver-*.json")).read_text("utf-8"))
            page.goto(f"{found['url']}lab?token={found['token']}")
            page.wait_for_function("window.jupyterapp")
            yield page, book
            page.close()
        finally:
            server.terminate()


def inspect_in_lab(lab, name):
    page, book = lab
    page.evaluate(OPEN_IN_LAB, name)
    page.wait_for_function(RENDERED_IN_LAB, timeout=90_000)
    cells = sepmix_markup.prose(sepmix_markup.read(book / name))
    asked = [expression for cell in cells for expression in sepmix_markup.expressions(cell)]
    quoted = re.findall(r"(?<!\S)`(\w+)`", " ".join(cell.source for cell in cells))
    asked = [expression for expression in asked if expression not in quoted]  # they look alike
    return {kind: found for kind, found in page.evaluate(INSPECT_LAB, asked).items() if found}


# Sphinx generates the contents of two pages, and no link in JupyterLab leads to them.
@pytest.mark.parametrize("name", [n for n in PAGES if not n.endswith(("/api", "/bibliography"))])
def test_page_in_jupyterlab(lab, name):
    (path,) = ROOT.glob(f"{name}.*")
    assert inspect_in_lab(lab, path.relative_to(ROOT / "book").as_posix()) == {}


@pytest.mark.parametrize(
    "text, fault",
    [
        ("{eval}`2 * size`", "unevaluated"),
        ("{eq}`psi`", "warnings"),
        ("{numref}`fig-psi`", "warnings"),
        ("{cite:p}`mason`", "warnings"),
        (r"$\nonsense$", "rawMarkup"),
        ("{ref}`Chapter 3 <asymptotics>`", "deadLinks"),
        ("[(3.17)][eq psi]", "rawMarkup"),
        ("$$\nx\n$$ (own)", "ownNumbers"),
    ],
)
def test_the_inspection_of_jupyterlab_can_fail(lab, text, fault):
    cell = nbformat.v4.new_markdown_cell(f"See\n\n{text}")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), lab[1] / f"{cell.id}.ipynb")
    assert fault in inspect_in_lab(lab, f"{cell.id}.ipynb")


@pytest.mark.parametrize("name", ["index.ipynb", "13-explore.ipynb"])
def test_jupyterlab_shows_a_still_and_no_dead_slider(lab, name):
    inspect_in_lab(lab, name)
    shown = lab[0].locator(".sepmix-player, .sepmix-explorer")
    expect(shown.locator("img")).to_be_visible()
    expect(shown.locator("input").first).to_be_hidden()


def test_links_in_jupyterlab_lead_to_their_targets(lab):
    page, _ = lab
    inspect_in_lab(lab, "04-alpha.ipynb")
    page.wait_for_timeout(1000)  # each link gets its handler just after it is drawn
    shown = page.locator(".jp-NotebookPanel:visible")
    shown.get_by_role("link", name="sepmix.alpha()").click()
    expect(shown.get_by_role("heading", name="Named on this page")).to_be_in_viewport()
    shown.get_by_role("link", name="Fig. 4.1").first.click()
    expect(shown.locator(".jp-mod-active .jp-OutputArea img")).to_be_in_viewport()
    shown.locator("p a[href='#alpha-integral']:visible").last.click()
    expect(shown.locator("#alpha-integral")).to_be_in_viewport()
    shown.locator("a[href*='03-matched']", has_text="(3.").first.click()
    expect(shown.locator(".jp-mod-active #psi")).to_be_attached(timeout=60_000)
