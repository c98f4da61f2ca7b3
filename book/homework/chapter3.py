"""The check of chapter 3: the inner problem, solved on a finite square."""

from collections.abc import Callable

import numpy as np

import sepmix as sm
from homework.marking import Array, mark, recognise

REACH = 20
NEAR = 3  # the offsets compared: further out, the edge of the square matters more
EDGE_ERROR = 0.01
SETTLED = 1e-5  # the most by which a settled value differs from its neighbours' mean


def check(my_cloud: Callable[[int], object]) -> None:
    """Compare the sites near the origin with the dipole of the infinite lattice."""
    offsets = np.moveaxis(np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1], 0, -1)
    distance = np.abs(offsets).max(axis=-1)
    is_near = distance <= NEAR
    psi = np.zeros(is_near.shape)
    psi[is_near] = sm.psi(offsets[is_near])[:, 0]
    cloud = psi / (1 + sm.psi([1, 0])[0])

    def hint(found: Array) -> str:
        mistakes = {
            "Beside the origin, a site has three neighbours and not four.": psi[
                is_near
            ],
            "The sign is reversed. Subtract the source from the neighbours' sum.": (
                -cloud[is_near]
            ),
            "The dipole lies along the second axis, but belongs along the first.": (
                cloud.T[is_near]
            ),
        }
        if known := recognise(found[is_near], mistakes, 3 * EDGE_ERROR):
            return known
        mean = (
            sum(np.roll(found, step, axis) for step in (1, -1) for axis in (0, 1)) / 4
        )
        if np.abs(found - mean)[(distance > 1) & (distance < REACH)].max() > SETTLED:
            return (
                "The values have not settled. Have you swept a thousand times or more?"
            )
        return "The source is 1 at (1, 0) and -1 at (-1, 0), and the origin stays at 0."

    blown_up = "Do you divide each sum by the number of neighbours?"
    found = my_cloud(REACH)
    mark("the cloud", found, cloud, EDGE_ERROR, hint, blown_up=blown_up, where=is_near)
