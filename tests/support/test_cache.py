"""The cache follows an edit in any module that a compiled function uses, and no other edit."""

import importlib
import os
import subprocess
import sys

import numba
import pytest

from sepmix.support import jit

pytestmark = pytest.mark.skipif(jit.INTERPRETED, reason="nothing is compiled")

SOURCES = {
    "constants": """
from typing import NamedTuple
import numpy as np
NEAR, FAR = 0, 1
SCALE = 2
OFFSET = 10
TABLE = np.full(2000, 0.5)
UNUSED = 5
class Pair(NamedTuple):
    low: int; high: int
""",
    "parts": """
from sepmix.support.jit import compiled, subroutine
from edited.constants import OFFSET
@subroutine
def shift(x, extra=100):
    return x + OFFSET + extra
@compiled
def square(x):
    return x * x
""",
    "kernels": """
from sepmix.support.jit import compiled
from edited import constants
from edited.constants import FAR, NEAR, TABLE, Pair
from edited.parts import shift, square
@compiled
def imported():
    return FAR - NEAR
@compiled
def attribute():
    return constants.SCALE
@compiled
def inner():
    def read():
        return NEAR
    return read()
@compiled
def table():
    return TABLE[1000]
@compiled
def shifted():
    return shift(1)
@compiled
def squared():
    return square(3)
@compiled
def built():
    return Pair(1, 2).low
@compiled
def given(pair):
    return pair.low
""",
}


class Package:
    """A package on disk, which is imported afresh for each call, as a new process would."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, source in (SOURCES | {"__init__": ""}).items():
            (folder / f"{name}.py").write_text(source)

    def edit(self, module, old, new):
        file = self.folder / f"{module}.py"
        file.write_text(file.read_text().replace(old, new))

    def forget(self):
        for name in ["edited", *(f"edited.{module}" for module in SOURCES)]:
            sys.modules.pop(name, None)

    def call(self, name):
        """The result, and whether its code came from the cache."""
        self.forget()
        kernels = importlib.import_module("edited.kernels")
        kernel = getattr(kernels, name)
        return kernel(), bool(kernel.stats.cache_hits)


@pytest.fixture
def package(tmp_path, monkeypatch):
    package = Package(tmp_path / "edited")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python's own cache misses quick edits
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    yield package
    package.forget()


@pytest.mark.parametrize(
    "kernel, module, old, new, before, after",
    [
        ("imported", "constants", "NEAR, FAR", "FAR, NEAR", 1, -1),
        ("attribute", "constants", "SCALE = 2", "SCALE = 3", 2, 3),
        ("inner", "constants", "NEAR, FAR", "FAR, NEAR", 0, 1),
        ("table", "constants", "UNUSED = 5", "TABLE[1000] = 0.25", 0.5, 0.25),
        ("shifted", "constants", "OFFSET = 10", "OFFSET = 20", 111, 121),
        ("shifted", "parts", "x + OFFSET", "x - OFFSET", 111, 91),
        ("shifted", "parts", "extra=100", "extra=200", 111, 211),
        ("squared", "parts", "x * x", "x + x", 9, 6),
        ("built", "constants", "low: int; high: int", "high: int; low: int", 1, 2),
    ],
)
def test_an_edit_to_another_module_is_followed(package, kernel, module, old, new, before, after):
    assert [package.call(kernel) for _ in range(2)] == [(before, False), (before, True)]
    package.edit(module, old, new)
    assert [package.call(kernel) for _ in range(2)] == [(after, False), (after, True)]


def test_the_fields_of_an_argument_are_followed(package):
    """Within one process Numba tells two classes apart by itself, so this takes new ones."""
    code = "from edited.kernels import *; print(given(Pair(1, 2)))"
    command = [sys.executable, "-B", "-c", f"import sys; sys.path.append(sys.argv[1]); {code}"]
    command.append(package.folder.parent)
    assert subprocess.check_output(command, text=True) == "1\n"
    package.edit("constants", "low: int; high: int", "high: int; low: int")
    assert subprocess.check_output(command, text=True) == "2\n"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX resource limits")
@pytest.mark.parametrize("limit", [0, 3000, 6000])
def test_an_edit_is_followed_after_a_run_that_could_write_only_the_index(package, limit):
    def run(first=""):
        code = f"import sys; sys.path.append(sys.argv[1]); from edited.parts import *; {first}"
        command = [sys.executable, "-B", "-c", f"{code}print(square(3))", package.folder.parent]
        return subprocess.check_output(command, text=True)

    assert run() == "9\n"
    package.edit("parts", "x * x", "x + x + 1")
    quota = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit})); "
    assert [run(quota), run()] == ["7\n", "7\n"]


def test_an_unrelated_edit_compiles_nothing(package):
    package.call("shifted")
    package.edit("constants", "SCALE = 2", "SCALE = 3")
    package.edit("parts", "@subroutine", "# A new line.\n@subroutine")
    assert package.call("shifted") == (111, True)


def test_a_change_of_the_compiler_options_is_followed(package, monkeypatch):
    package.call("shifted")
    monkeypatch.setitem(jit._SUBROUTINE, "error_model", "python")
    assert package.call("shifted") == (111, False)


def test_every_kernel_has_the_same_fingerprint_in_every_process():
    """Otherwise it would be compiled each time."""
    code = """
import sepmix
from sepmix.support import fingerprint, jit
print(*sorted(fingerprint.fingerprint(kernel.py_func) for kernel in jit._dispatchers))
"""
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": n}
        )
        for n in "12"
    )
    assert first == second
    assert len(set(first.split())) == len(first.split()) > 10
