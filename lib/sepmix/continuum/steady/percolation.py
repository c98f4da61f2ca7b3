"""Fixed particles that are so dense that a closure lets nothing through them."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sepmix.continuum.steady import fates
from sepmix.model.events import FULL
from sepmix.model.landscape import Landscape
from sepmix.support.arrays import Array, Floats
from sepmix.theory.transport import Closure

CLOSED = 1e-5  # a mobility below this share of mean field's is none


def _links(densities: Floats, landscape: Landscape) -> tuple[Array, Floats]:
    """The pairs of nodes that a face joins, and the densities on those faces.

    The nodes are the sites that have room, and after them the reservoirs.
    """
    grid, fixed = landscape.grid, densities[~fates.can_move(landscape)]
    has_room = (fixed.sum(axis=0) < 1 - FULL) & ~grid.solid
    nodes, pairs, faces = np.arange(has_room.size).reshape(grid.shape), [], []
    for axis in range(len(grid.shape)):
        bonds = grid.bonds(axis) & has_room & np.roll(has_room, -1, axis)
        pairs.append([nodes[bonds], np.roll(nodes, -1, axis)[bonds]])
        faces.append((densities + np.roll(densities, -1, axis + 1))[:, bonds] / 2)
    for node, opening in enumerate(landscape.openings, nodes.size):
        beside = has_room[opening.layer]
        pairs.append([nodes[opening.layer][beside], np.full(beside.sum(), node)])
        faces.append(densities[:, *opening.layer][:, beside])
    return np.hstack(pairs), np.hstack(faces)


def closes_lattice(densities: Floats, landscape: Landscape, closure: Closure) -> bool:
    """Whether faces on which the fixed particles leave no mobility cut some part of the box off."""
    moves = landscape.diffusivities > 0
    if not (closure.couples and densities[~moves].any()):
        return False
    pairs, faces = _links(densities, landscape)
    if not faces.size:
        return False
    own = np.diagonal(closure.reduced(faces, closure.couplings(faces)))[:, moves]
    is_open = (own / landscape.diffusivities[moves]).max(axis=1) > CLOSED

    def parts(links: Array) -> int:
        shape = (pairs.max() + 1,) * 2
        graph = sparse.coo_array((np.ones(links.shape[1]), links), shape=shape)
        return int(connected_components(graph, directed=False)[0])

    return not is_open.all() and parts(pairs[:, is_open]) > parts(pairs)


def refusal(closure: Closure) -> str:
    return (
        f"under closure={closure.name!r} the fixed particles are dense enough to close the lattice "
        "in a part of the box, so the final state depends on its history; use solve with a late "
        "time, or mark that part as solid"
    )
