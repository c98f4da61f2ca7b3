"""A Sphinx extension for what the book's configuration file cannot say."""

import os
import re
import sys
from pathlib import Path
from typing import Any

import nbformat
import sepmix_markup
import sphinx.builders
from jupyter_client.manager import AsyncKernelManager
from myst_nb.core.execute.inline import ModifiedNotebookClient
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment

# Each notebook has a kernel of some hundred megabytes, and may use several cores itself.
MOST_NOTEBOOKS_AT_ONCE = 4


def add_repository_buttons(_: Sphinx, config: Config) -> None:
    """Link to the repository and to Binder, if GitHub Actions names the former."""
    server, name = (
        os.environ.get("GITHUB_SERVER_URL"),
        os.environ.get("GITHUB_REPOSITORY"),
    )
    if server and name:
        config.html_theme_options |= {
            "repository_url": f"{server}/{name}",
            "repository_provider": "github",
            "repository_branch": os.environ.get("GITHUB_REF_NAME", "main"),
            "use_repository_button": True,
            "use_issues_button": True,
            "launch_buttons": {
                "binderhub_url": "https://mybinder.org",
                "notebook_interface": "jupyterlab",
            },
        }


def encrypt_kernels() -> None:
    """An unencrypted kernel warns as it starts, and MyST-NB has no setting for this."""
    AsyncKernelManager.transport_encryption.default_value = "auto"


def ignore_widgets() -> None:
    """The pages show no widgets, so the build need not answer them as a browser would.

    When nbclient does answer one, it can miss the end of the cell and wait until the timeout.
    """
    ModifiedNotebookClient.on_comm_open_jupyter_widget = lambda *_: None


def refine_figures() -> None:
    """The kernels inherit this process's environment, and IPython runs the file named here."""
    os.environ["PYTHONSTARTUP"] = str(Path(__file__).with_name("kernel_startup.ipy"))


def read_plain_page(app: Sphinx, name: str, source: list[str]) -> None:
    """Take out what was spelled out for JupyterLab, so that Sphinx checks every reference."""
    if str(app.env.doc2path(name)).endswith(".ipynb"):
        source[0] = nbformat.writes(sepmix_markup.plain(nbformat.reads(source[0], as_version=4)))
    else:
        source[0] = sepmix_markup.plain_text(source[0])


def read_side_by_side(app: Sphinx, *_: Any) -> None:
    """Run a notebook on each core. Jupyter Book does not pass on Sphinx's option for this."""
    if sys.platform != "linux":  # Sphinx forks, which is unsafe on macOS and impossible on Windows
        return
    app.parallel = min(os.cpu_count() or 1, MOST_NOTEBOOKS_AT_ONCE)
    # Sphinx would hand out ten pages at a time, and leave one process with the slow ones.
    sphinx.builders.make_chunks = lambda pages, _: [[page] for page in pages]
    # These do nothing while pages are read, but do not declare it.
    for name in ["sphinx-mathjax-offline", "sphinx_multitoc_numbering"]:
        app.extensions[name].parallel_read_safe = True


def write_in_turn(app: Sphinx, _: BuildEnvironment) -> None:
    """Writing is quick, and not every extension can do it in parallel."""
    app.parallel = 1


def mend_links_to_the_api(app: Sphinx, page: str, _: str, context: dict[str, Any], __: Any) -> None:
    """Sphinx assumes that the API shows all the functions of a source file under one module."""
    documented = app.env.domains["py"].objects

    def mended(link: re.Match[str]) -> str:
        if link["anchor"] in documented:
            return link[0]
        ending = "." + link["anchor"].rpartition(".")[2]
        (anchor,) = {entry.node_id for name, entry in documented.items() if name.endswith(ending)}
        return link["start"] + anchor

    if page.startswith("_modules/"):
        links = r'(?P<start>class="viewcode-back" href="[^#]*#)(?P<anchor>[\w.]+)'
        context["body"] = re.sub(links, mended, context["body"])


def setup(app: Sphinx) -> dict[str, Any]:
    encrypt_kernels()
    ignore_widgets()
    refine_figures()
    app.connect("config-inited", add_repository_buttons)
    app.connect("source-read", read_plain_page)
    app.connect("env-before-read-docs", read_side_by_side)
    app.connect("env-updated", write_in_turn)
    app.connect("html-page-context", mend_links_to_the_api)
    return {"parallel_read_safe": True}
