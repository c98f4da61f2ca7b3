import ast
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sepmix as sm

ROOT = Path(__file__).parents[1]
LAYERS = {"support": 0, "model": 1, "results": 2, "theory": 2}
LAYERS |= {"particles": 3, "continuum": 3, "exact": 3, "fitting": 4, "__init__": 5}
LAYERS |= {"plots": 6, "studies": 6, "paper": 7}
IMPORTERS = {"import_module", "__import__"}
UNREADABLE = "a module whose name is computed"


def called_name(call):
    return getattr(call.func, "attr", None) or getattr(call.func, "id", None)


def imported_by_call(call, package):
    """The modules that a call of `import_module` or `__import__` names."""
    if called_name(call) == "__import__":
        parameters = ["name", "globals", "locals", "fromlist", "level"]
    else:
        parameters = ["name", "package"]
    given = dict(zip(parameters, call.args, strict=False))
    given |= {keyword.arg: keyword.value for keyword in call.keywords}
    if "package" in given and ast.unparse(given["package"]) == "__package__":
        del given["package"]
    try:
        values = {key: ast.literal_eval(given[key]) for key in given.keys() - {"globals", "locals"}}
        name = "." * values.get("level", 0) + values["name"]
    except (ValueError, KeyError):
        return [UNREADABLE]
    module = resolve_name(name, values.get("package", package))
    return [f"{module}.{member}" for member in values.get("fromlist", ())] or [module]


def imported_names(source, package):
    """The full name of everything that a file in the package imports, in any form."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                is_disguised = alias.name in IMPORTERS and alias.asname
                yield UNREADABLE if is_disguised else f"{module}.{alias.name}"
        elif isinstance(node, ast.Call) and called_name(node) in IMPORTERS:
            yield from imported_by_call(node, package)


def layer_of(name):
    """The folder that a name belongs to. What is in no folder comes from the package's root."""
    top, *rest = name.split(".")
    if top != "sepmix":
        return None
    return rest[0] if rest and rest[0] in LAYERS else "__init__"


def forbidden_imports(source, path):
    """The imports that do not run downwards. The path starts inside the package."""
    home = path.parts[0].removesuffix(".py")
    allowed = {None, home} | {layer for layer in LAYERS if LAYERS[layer] < LAYERS[home]}
    names = imported_names(source, ".".join(["sepmix", *path.parent.parts]))
    return [name for name in names if name == UNREADABLE or layer_of(name) not in allowed]


def test_imports_run_one_way():
    package = Path(sm.__file__).parent
    paths = [path.relative_to(package) for path in package.rglob("*.py")]
    assert {path.parts[0].removesuffix(".py") for path in paths} == set(LAYERS)
    for path in paths:
        assert not forbidden_imports((package / path).read_text("utf-8"), path), path


IMPORTS_OF_PLOTS = [
    "import sepmix.plots",
    "import os, sepmix.plots.style as style",
    "from sepmix.plots import style",
    "from sepmix.plots.style import *",
    "from sepmix import support, plots as drawing",
    "from .. import plots",
    "from ..plots.style import use",
    "def later():\n    import sepmix.plots",
    "importlib.import_module('sepmix.plots')",
    "import_module(name='sepmix.plots.style')",
    "import_module('.plots', 'sepmix')",
    "import_module('..plots', package=__package__)",
    "__import__('sepmix.plots')",
    "__import__('sepmix', fromlist=['plots'])",
    "__import__('plots', globals(), locals(), [], 2)",
]
IMPORTS_OF_THE_ROOT = [
    "import sepmix",
    "import sepmix as sm",
    "from sepmix import solve",
    "from sepmix import *",
    "from .. import solve",
    "import_module('sepmix')",
]


@pytest.mark.parametrize("source", IMPORTS_OF_PLOTS + IMPORTS_OF_THE_ROOT)
def test_every_form_of_import_is_seen(source):
    assert len(forbidden_imports(source, Path("support/jit.py"))) == 1
    assert len(forbidden_imports(source, Path("exact/__init__.py"))) == 1
    assert not forbidden_imports(source, Path("paper/figures.py"))


@pytest.mark.parametrize(
    "path, source, is_allowed",
    [
        ("continuum/time/updates.py", "from ...particles import simulation", False),
        ("continuum/time/updates.py", "from ..space import slopes", True),
        ("continuum/time/updates.py", "from ... import model", True),
        ("support/jit.py", "from . import progress", True),
        ("support/jit.py", "import sepmix_book, scipy.sparse", True),
        ("__init__.py", "from . import plots", False),
        ("__init__.py", "from .model import description", True),
        ("paper/figures.py", "import_module(f'sepmix.{name}')", False),
        ("paper/figures.py", "from importlib import import_module as load", False),
    ],
)
def test_neighbours_and_names_that_cannot_be_read(path, source, is_allowed):
    assert (not forbidden_imports(source, Path(path))) == is_allowed


def test_import_is_light():
    code = (
        "import sys, sepmix; print({'sympy', 'matplotlib', 'IPython', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_readme_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    readme = (ROOT / "README.md").read_text("utf-8")
    for example in re.findall(r"```python\n(.*?)```", readme, re.S):
        exec(example, names)
    assert abs(names["best"].value["rate"] - 0.5) < 4 * names["best"].error["rate"] < 0.1
    assert names["particles"].profile().misfit(names["fields"].profile()).max() < 1.5
