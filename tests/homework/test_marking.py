"""Every check answers in plain words, whatever the student's function returns."""

from fractions import Fraction
from importlib import import_module

import numpy as np
import pytest
import sympy as sp
from homework.marking import mark

SHAPES = {1: (3, 3), 2: (2, 32), 3: (41, 41), 7: (8, 8, 8, 8)}
ANSWERS = {
    "nan": (lambda shape: np.full(shape, np.nan), "undefined (nan) or infinite"),
    "inf": (lambda shape: np.full(shape, -np.inf), "undefined (nan) or infinite"),
    "huge": (lambda shape: np.full(shape, 1e200), "far too large"),
    "complex": (lambda shape: np.full(shape, 0.3 + 0j).tolist(), "is complex"),
    "extra axis": (lambda shape: np.zeros((*shape, 2)), "has the shape"),
    "empty": (lambda shape: [], "has the shape (0,)"),
    "text": (lambda shape: "0.3", "returns this str"),
    "truth": (lambda shape: True, "returns this bool"),
    "dict": (lambda shape: {(0, 0): 0.3}, "returns this dict"),
    "ragged": (lambda shape: (0.3, np.zeros(2)), "returns this tuple"),
    "function": (lambda shape: len, "returns this builtin_function"),
    "symbol": (lambda shape: sp.Symbol("x"), "returns this Symbol"),
}


@pytest.mark.parametrize("kind", ANSWERS)
@pytest.mark.parametrize("number", range(1, 10))
def test_an_answer_of_the_wrong_kind_is_named(number, kind, capsys):
    answer, words = ANSWERS[kind]
    import_module(f"homework.chapter{number}").check(lambda *_: answer(SHAPES.get(number, ())))
    (verdict,) = capsys.readouterr().out.splitlines()
    assert verdict.startswith("Not yet") and words in verdict


@pytest.mark.parametrize("half", [np.float32(0.5), np.array(0.5), Fraction(1, 2), sp.S.Half])
def test_any_real_number_is_read(half):
    assert mark("it", half, 0.5, 1e-6, str)


def test_only_the_chosen_entries_count():
    assert mark("it", [1, np.nan], [1, 2], 0, str, where=[True, False])
    assert not mark("it", [1, np.nan], [1, 2], 0, str, where=[False, True])
