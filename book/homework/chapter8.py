"""The check of chapter 8's homework: a walker's diffusion among fast and slow bonds."""

from collections.abc import Callable
from functools import partial

import numpy as np

from homework.marking import Array, mark, recognise

TOLERANCE = 1e-4


def _from_decay(right: Array, up: Array, wavenumber: float = 1e-3) -> float:
    """The decay rate of a long wave along x, over its squared wavenumber."""
    sites = np.arange(right.size).reshape(right.shape)
    hops = np.zeros((right.size, right.size), complex)
    np.add.at(hops, (sites, np.roll(sites, -1, 0)), right * np.exp(1j * wavenumber))
    np.add.at(hops, (sites, np.roll(sites, -1, 1)), up)
    hops += hops.conj().T
    leaving = right + np.roll(right, 1, 0) + up + np.roll(up, 1, 1)
    slowest = np.linalg.eigvalsh(np.diag(leaving.ravel()) - hops)[0]
    return float(slowest / wavenumber**2)


def _hint(right: Array, up: Array, found: Array) -> str:
    D = _from_decay(right, up)
    mistakes = {
        "This is the slope for f = 0. Minimise it over f, with x as the first axis.": (
            right.mean()
        ),
        "This is twice D. Count each bond once, or halve the sum.": 2 * D,
        "This is half of D. Each bond is crossed both ways, which cancels the half.": (
            D / 2
        ),
        "This is the sum over all the sites. Divide it by their number.": right.size
        * D,
        "Your rates are squared. Weight each row by the square root of its rate.": (
            _from_decay(right**2, up**2)
        ),
        "Your rows are separate chains. A hop along y leaves x alone, but changes f.": (
            np.mean(1 / np.mean(1 / right, axis=0))
        ),
    }
    return recognise(found, mistakes, 10 * TOLERANCE) or (
        "Across a bond, Y jumps by the step in x plus the change in f. Is x the first "
        "axis of the arrays, and do the bonds across the edges count?"
    )


def check(diffusion: Callable[[Array, Array], object]) -> None:
    """Try the function on rows of alternating bonds, and then on random bonds."""
    cases = {
        "alternating": (np.tile([[3.0], [1.0]], (2, 4)), np.ones((4, 4))),
        "random": np.random.default_rng(8).uniform(0.1, 2, (2, 5, 4)),
    }
    for name, (right, up) in cases.items():
        found, expected = diffusion(right.copy(), up.copy()), _from_decay(right, up)
        hint = partial(_hint, right, up)
        if not mark(f"D for {name} bonds", found, expected, TOLERANCE, hint):
            return
