"""The check of chapter 2: a plain solver for the mean-field PDE."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

import sepmix as sm
from homework.marking import Array, mark, recognise

SIZE, TIME = 32, 0.03
REALISATIONS, SEED = 400, 1
GRID_ERROR = 0.005  # by which two sound schemes may differ on this grid

X = np.arange(1, SIZE + 1) / SIZE
START = 0.3 * (1 + np.outer([1, -1], np.cos(2 * np.pi * X)))
POTENTIAL = np.sin(2 * np.pi * X)
UNSTABLE = (
    "Your steps are unstable. Is each at most h^2 / 4 long, and does a site gain the "
    "bracket on its right and lose the one on its left?"
)


def _total(drift: Callable[[Array], Array], crowding: float = 1) -> Array:
    """The total density, by Fourier series, if the last two terms may be mistaken.

    ``drift`` turns the vacancies' density into the factor of rho_sigma grad V, and
    ``crowding`` is the factor of rho_sigma grad rho.
    """

    def slope(f: Array) -> Array:
        return np.fft.irfft(2j * np.pi * np.arange(SIZE // 2 + 1) * np.fft.rfft(f))

    def change(_time: float, rho: Array) -> Array:
        push = crowding * slope(rho) + drift(1 - rho) * slope(POTENTIAL)
        return slope((1 - rho) * slope(rho) + rho * push)

    return solve_ivp(change, (0, TIME), START.sum(axis=0), rtol=1e-5).y[:, -1]


def _hint(found: Array) -> str:
    if found.min() < -1 or found.max() > 2:
        return UNSTABLE
    if np.abs(found - START).max() < 10 * GRID_ERROR:
        return "Hardly anything has moved. Is each of the two differences divided by h?"
    mistakes = {
        "Your particles drift uphill. Look at the sign of the term in grad V.": (
            _total(np.negative)
        ),
        "Your drift ignores the crowd. The term in grad V has a factor 1 - rho.": (
            _total(np.ones_like)
        ),
        "The term in the gradient of the total density seems to be missing.": (
            _total(np.positive, crowding=0)
        ),
    }
    return recognise(found.sum(axis=0), mistakes, 2 * GRID_ERROR) or (
        "Are all three terms there, each taken at the middle of its bond? Are your "
        "steps short enough, and do they add up to the time?"
    )


def check(my_densities: Callable[[Array, Array, float], object]) -> None:
    """Compare with the library's solution of the PDE, and then with particles."""
    found = my_densities(START.copy(), POTENTIAL.copy(), TIME)
    if found is None:  # spares the reader the wait for the reference
        mark("the solution", None, START, 0, _hint)
        return

    def landscape(x: Array, y: Array) -> Array:
        return np.sin(2 * np.pi * x)

    model = sm.Model([sm.Species(c, potential=landscape) for c in ("red", "blue")])
    columns = START[:, :, np.newaxis]
    fields = sm.solve(model, columns, [TIME], size=(SIZE, 1), closure="mean-field")
    expected = fields.profile().value[0]
    quantity = "the solution of the PDE"
    if not mark(quantity, found, expected, GRID_ERROR, _hint, blown_up=UNSTABLE):
        return

    square = np.repeat(columns, SIZE, axis=2)
    run = sm.simulate(
        model, square, [TIME], size=SIZE, realisations=REALISATIONS, seed=SEED
    )
    samples = run.layer_counts[:, 0, :, 0] / SIZE
    _compare_with_particles(np.asarray(found, float), samples)


def _compare_with_particles(found: Array, samples: Array) -> None:
    """Report the misfits. The samples have the shape (realisations, 2, sites)."""
    print("Root-mean-square difference from the particles, in standard errors:")
    pairs = {
        "total density": (found.sum(axis=0), samples.sum(axis=1)),
        "red alone": (found[0], samples[:, 0]),
    }
    for name, (predicted, runs) in pairs.items():
        error = runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
        misfit = np.sqrt(np.mean(((predicted - runs.mean(axis=0)) / error) ** 2))
        verdict = "a match" if misfit < 2 else "no match"
        print(f"  {name}: {misfit:.1f}, which is {verdict}")
