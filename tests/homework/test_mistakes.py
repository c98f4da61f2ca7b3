"""Each likely mistake gets its own hint. A mistaken solution is ours with one edit."""

import itertools
import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

SOLUTIONS = Path(__file__).parents[2] / "book" / "solutions.ipynb"
SIX_STEPS = "[(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)]"

# By chapter: the right code, the mistaken code, and words of the hint that it should get.
MISTAKES = {
    1: [
        ("V[here] - V[there]", "V[there] - V[here]", "uphill"),
        ("V[there]) / 2", "V[there])", "twice too strongly"),
        ("3**2 * ", "", "nine times too slow"),
        ("rates -= np.diag(rates.sum(axis=1))", "pass", "add up to 1"),
        ("expm(rates * time)", "expm(rates.T * time)", "add up to 1"),
        ("potentials[species]", "potentials[0]", "each colour's potential"),
        ("number[(0, 0), (1, 0)]", "number[(1, 0), (0, 0)]", "Look at the start"),
    ],
    2: [
        (
            "+ middle(densities) * slope(potential)",
            "- middle(densities) * slope(potential)",
            "uphill",
        ),
        ("* slope(potential)", "* slope(potential) / (1 - middle(total))", "ignores the crowd"),
        (" + middle(densities) * slope(total)", "", "total density seems to be missing"),
        ("1, axis=-1)) / h", "1, axis=-1))", "divided by h"),
        ("h**2 / 4", "h / 4", "steps short enough"),
        ("densities + time", "densities - time", "unstable"),
        ("time / steps", "time / steps / 2", "all three terms"),
    ],
    3: [
        ("4 - touching", "4", "three neighbours"),
        ("total - source", "total + source", "sign is reversed"),
        ("y1 * touching", "y2 * touching", "second axis"),
        ("5 * reach**2", "reach", "not settled"),
        (" / neighbours", "", "divide each sum"),
        ("y1 * touching", "2 * y1 * touching", "The source is 1"),
    ],
    4: [
        ("-beta / (1 + beta)", "beta", "This is beta"),
        ("-beta / (1 + beta)", "-beta", "This is minus beta"),
        ("beta = terms", "beta = -terms", "wrong sign"),
        ("(u + v / 2) *", "u * (v == 0) *", "only two sites"),
        ("np.cos(phase) - 1", "(np.cos(phase) - 1) / 2", "twice too large"),
        ("* np.sin(phase)", "* np.sin(phase) / 2", "half what it should be"),
        (SIX_STEPS, "[(1, 0), (0, 1), (-1, 0), (0, -1)]", "square lattice"),
        ("laplacian < 0", "laplacian <= 0", "wave vector zero"),
        ("np.sin(first[kept])", "-1j * np.exp(1j * first[kept])", "is complex"),
        ("/ size**2", "/ size", "average over all"),
    ],
    5: [
        ("total / walks", "total / (walks - len(offsets))", "only over the vacancies"),
        ("(1 + beta) / (1 - beta)", "1 + 2 * beta", "only the next hop"),
        ("(1 + beta) / (1 - beta)", "beta", "looks like beta"),
        ("offsets[:, 0] = -1", "offsets[:, 0] = 1", "beta is positive"),
        ("rng = ", "dim = 2; rng = ", "use dim"),
        ("(1 + beta) / (1 - beta)", "1 / (1 - beta)", "count twice"),
    ],
    6: [
        ("x - 5 * t", "x", "potential move"),
        ("x - 5 * t", "x + 5 * t", "sign is reversed"),
        ("mean * (1 - mean)", "mean", "do not exclude"),
        ("h**2 / 4", "h**2", "unstable"),
        ("J.mean()", "J.sum()", "mean over the faces"),
    ],
    7: [
        ("real - free", "real", "pair density"),
        ("real - free", "free - real", "sign is reversed"),
        ("product * apart, apart", "product, np.ones_like(apart)", "is zero"),
        ("[D_r, D_r, D_b, D_b]", "[D_b, D_b, D_r, D_r]", "rates are exchanged"),
        (" * len(P) ** 2", "", "too slow"),
        ("allowed & np.roll(allowed, -1, axis)", "1; P = P * allowed", "being lost"),
        ("time / steps", "time", "unstable"),
        ("[D_r, D_r, D_b, D_b]", "[D_r, D_b, D_r, D_b]", "its own two axes"),
    ],
    8: [
        ("steps + changes @ f", "steps", "for f = 0"),
        ("/ right.size", "/ right.size * 2", "twice D"),
        ("/ right.size", "/ right.size / 2", "half of D"),
        (" / right.size", "", "Divide it by their number"),
        ("np.sqrt(rates.ravel())", "rates.ravel()", "rates are squared"),
        (", (1, up, 0)", "", "separate chains"),
        ("(0, right, 1), (1, up, 0)", "(1, right, 1), (0, up, 0)", "first axis"),
        ("(1, up, 0)", "(1, up, 1)", "the step in x"),
    ],
    9: [
        ("generator, -v", "generator, v", "wrong sign"),
        (" - np.mean(v * f)", "", "mean-field value"),
        ("n / len(offsets)", "n / L**2", "L^2 - 1 sites"),
        ("v = D_tracer * ", "v = ", "lacks its factor"),
        ("+= D_tracer", "+= 0", "both the tracer and the crowder"),
        ("+= D_crowder", "+= D_tracer", "its own rate"),
    ],
    19: [
        ("-rho[:1], rho, -rho[-1:]", "rho[:1], rho, rho[-1:]", "not walls"),
        ("-rho[:1], rho, -rho[-1:]", "[0], rho, [0]", "half a cell away"),
        ("+ rho * (1 - rho)", "- rho * (1 - rho)", "dies out"),
        ("rho * (1 - rho)", "rho", "factor 1 - rho"),
        ("rho.max()", "rho.mean()", "rather than the mean"),
    ],
}


def solution(number):
    cells = json.loads(SOLUTIONS.read_text(encoding="utf-8"))["cells"]
    sources = ("".join(cell["source"]) for cell in cells)
    (source,) = (source for source in sources if f"chapter{number}.check(" in source)
    return source


@pytest.mark.parametrize(
    ("number", "right", "wrong", "hint"),
    [(number, *mistake) for number, mistakes in MISTAKES.items() for mistake in mistakes],
)
def test_a_mistake_gets_its_hint(number, right, wrong, hint, capsys):
    source, name = solution(number), f"chapter{number}"
    assert source.count(right) == 1
    names = {"np": np, "itertools": itertools, "expm": expm}
    with np.errstate(all="ignore"):
        exec(source.replace(right, wrong), names | {name: import_module(f"homework.{name}")})
    verdict = capsys.readouterr().out.splitlines()[-1]
    assert verdict.startswith("Not yet") and hint in verdict


def test_a_red_particle_that_ignores_blue_gets_its_hint(capsys):
    def alone(potentials, time):
        return np.exp(-potentials[0]) / np.exp(-potentials[0]).sum()

    import_module("homework.chapter1").check(alone)
    assert "as if it were alone" in capsys.readouterr().out
