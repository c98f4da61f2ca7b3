"""The check of chapter 9's homework: the self-diffusion coefficient on a torus."""

from collections.abc import Callable
from functools import partial

import sepmix as sm
from homework.marking import Array, mark, recognise

TOLERANCE = 1e-6
CASES = {
    "one crowder on 3 x 3 sites": (3, 1, 1.0, 1.0),
    "two crowders on 4 x 4 sites": (4, 2, 1.5, 0.5),
}


def _hint(L: int, n: int, D_tracer: float, D_crowder: float, found: Array) -> str:
    mean_field = D_tracer * (1 - n / (L**2 - 1))
    drift = mean_field - sm.exact_self_diffusion(L, n, D_tracer, D_crowder)  # <v f>
    mistakes = {
        "The mean of v f has the wrong sign. The system has -v on its right.": (
            mean_field + drift
        ),
        "This is the mean-field value. Subtract the mean of v f.": mean_field,
        "The crowders have L^2 - 1 sites to choose from, and not L^2.": (
            D_tracer * (1 - n / L**2) - drift
        ),
        "The velocity v lacks its factor D_tracer.": mean_field - drift / D_tracer**2,
    }
    if n == 1:
        mistakes["The hops of both the tracer and the crowder change the view."] = (
            mean_field - drift * (D_tracer + D_crowder) / D_crowder
        )
        otherwise = "Compare your f with that of the first exercise."
    else:
        otherwise = (
            "A crowder blocks the tracer and the other crowder, and each kind of hop "
            "has its own rate."
        )
    return recognise(found, mistakes, TOLERANCE) or (
        f"When the tracer hops, every offset shifts the opposite way. {otherwise}"
    )


def check(my_self_diffusion: Callable[..., object]) -> None:
    """Compare with the library's sparse solver, up to the first case that fails."""
    singular = "The system is singular, so solve it with np.linalg.lstsq."
    for name, arguments in CASES.items():
        found, hint = my_self_diffusion(*arguments), partial(_hint, *arguments)
        expected, quantity = sm.exact_self_diffusion(*arguments), f"D_s with {name}"
        if not mark(quantity, found, expected, TOLERANCE, hint, blown_up=singular):
            return
