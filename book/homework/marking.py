"""How a check compares an answer with its reference, and what it says."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
HUGE = 1e6  # no right answer comes near this, so the calculation has blown up


def mark(
    quantity: str,
    found: object,
    expected: ArrayLike,
    tolerance: float,
    hint: Callable[[Array], str],
    *,
    blown_up: str = "Is there a division by zero?",
    where: ArrayLike = True,
) -> bool:
    """Print the verdict on one quantity, and return whether it is right.

    Args:
        quantity: Its name, as the subject of a sentence.
        found: Whatever the student's function returned. None is the answer of a
            function still to be written.
        expected: The reference.
        tolerance: The largest absolute difference that is still right.
        hint: Chooses the hint for a wrong answer of the right shape.
        blown_up: The hint for an answer that is undefined, infinite or huge.
        where: The entries that are compared.
    """
    if found is None:
        print("There is no answer yet: your function returns None.")
        return False
    expected = np.asarray(expected, float)
    fault = _wrong_kind(found, expected.shape)
    if not fault:
        values, where = np.asarray(found, complex), np.asarray(where)
        if not np.isfinite(values[where]).all():
            fault = f"is undefined (nan) or infinite. {blown_up}"
        elif np.abs(values[where]).max() > HUGE:
            fault = f"is far too large. {blown_up}"
        elif np.iscomplexobj(found) or values.imag.any():
            fault = (
                "is complex, but should be real. If its imaginary part is only "
                "rounding error, return its real part."
            )
        elif (gap := np.abs(values.real - expected)[where].max()) > tolerance:
            fault = f"is off by up to {gap:.2g}. {hint(values.real)}"
    if fault:
        print(f"Not yet: {quantity} {fault}")
        return False
    print(f"Right: {quantity} agrees with the reference.")
    return True


def _wrong_kind(found: object, shape: tuple[int, ...]) -> str:
    """What keeps this from being numbers of this shape, if anything does."""
    wanted = f"an array of numbers with the shape {shape}" if shape else "one number"
    try:
        given = np.asarray(found, complex).shape
        is_numeric = np.asarray(found).dtype.kind not in "bSU"  # truth values and text
    except (TypeError, ValueError):
        is_numeric = False
    if not is_numeric:
        kind = type(found).__name__
        return (
            f"should be {wanted}, but your function returns this {kind}: {found!r:.60}"
        )
    if given != shape:
        seen = f"has the shape {given}" if given else "is one number"
        return f"{seen}, but should be {wanted}."
    return ""


def recognise(found: Array, mistakes: Mapping[str, ArrayLike], tolerance: float) -> str:
    """The hint of the mistake whose result is nearest, or "" if none is near enough."""
    gaps = {hint: np.abs(found - result).max() for hint, result in mistakes.items()}
    nearest = min(gaps, key=gaps.__getitem__)
    return nearest if gaps[nearest] <= tolerance else ""
