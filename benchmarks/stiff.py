"""The PDE solver against SciPy's BDF, on long times and fine grids; and steady states."""

import warnings
from functools import partial

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.special import exprel

import sepmix as sm
from benchmarks import race, seconds
from sepmix import paper

solve = partial(sm.solve, progress=False)


def wells():
    def potential(x, y):
        return 6 * np.cos(4 * np.pi * x)

    species = [sm.Species("red", 1, potential), sm.Species("blue", 0.3, potential)]
    return sm.Model(species), paper.mixing(0.1)[1]


def bdf(model, start, times, points):
    """The same finite volumes for mean field in NumPy, so that only the time steps differ."""
    x = np.arange(1, points + 1) / points
    potentials = np.array([one.potential(x, 0) for one in model.species])
    rises, scales = (
        np.roll(potentials, -1, 1) - potentials,
        model.diffusivities[:, None] * points**2,
    )
    up, down = (scales / exprel(-d) for d in (rises, -rises))

    def rate(_, y):
        rho = y.reshape(2, points)
        room = 1 - rho[0] - rho[1]
        flux = np.roll(rho, -1, 1) * room * up - rho * np.roll(room, -1) * down
        return (flux - np.roll(flux, 1, 1)).ravel()

    ring = sum(sparse.eye_array(points, k=k) for k in (1 - points, -1, 0, 1, points - 1))
    options = {"t_eval": times, "jac_sparsity": sparse.kron(np.ones((2, 2)), ring)}
    initial = np.ravel([density(x, 0) for density in start])

    def run(rtol=1e-6):
        found = solve_ivp(
            rate, (0, times[-1]), initial, "BDF", rtol=rtol, atol=rtol / 1e3, **options
        )
        return found.y.T.reshape(len(times), 2, points, 1)

    return run


def against_bdf(name, problem, times, points):
    peer = bdf(*problem, times, points)
    ours = partial(solve, *problem, times, size=(points, 1), closure="mean-field")
    truth = peer(1e-10)
    target = np.abs(peer() - truth).max()
    for tolerance in np.geomspace(1e-4, 1e-10, 25):
        if (error := np.abs(ours(tolerance=tolerance).density - truth).max()) <= target:
            break
    slow, equal, default = race(peer, partial(ours, tolerance=tolerance), ours, rounds=5)
    print(f"  {name}: BDF {slow:.3f} s, error {target:.1e}")
    print(f"    tolerance {tolerance:.1e}: {equal:.3f} s, error {error:.1e}, {slow / equal:.1f}x")
    error = np.abs(ours().density - truth).max()
    print(f"    default tolerance: {default:.3f} s, error {error:.1e}, {slow / default:.1f}x")


def scaling():
    print("Seconds for the two wells, with the accurate closure")
    run = partial(solve, *wells(), closure="accurate")
    run([1], size=(200, 1))
    for points, time in [(200, 1), (200, 1e3), (200, 1e6), (2000, 1e3), (20000, 1e3)]:
        taken = seconds(partial(run, [time], size=(points, 1)))
        print(f"  {points} points, t = {time:g}: {taken:.3f}")


def steady_states():
    print("Seconds for a driven steady state past an obstacle, with the accurate closure")
    ends = sm.Reservoir([0.5, 0.1]), sm.Reservoir([0.05, 0.25])
    for dim, size in [(2, 8), (2, 64), (2, 128), (3, 24)]:
        model = sm.Model(
            [sm.Species("red"), sm.Species("blue", 0.2)],
            dim,
            extent=(2,) + (0.5,) * (dim - 1),
            boundaries={"x": ends, "y": "wall"},
            solid=lambda x, *others: (x - 1) ** 2 + sum((y - 0.25) ** 2 for y in others) < 0.02,
        )
        time = seconds(partial(sm.steady_state, model, [0, 0], size=size, closure="accurate"))
        print(f"  dim {dim}, size {size}: {time:.2f}")


def main():
    warnings.filterwarnings("ignore", "closure='accurate' is validated")
    print("\nPDE in one coordinate, mean field; the error is against BDF at rtol 1e-10")
    against_bdf("two wells, 200 points, t = 1000", wells(), [1000], 200)
    against_bdf("figure 5, 4000 points", paper.mixing(0.5), [0.02, 0.08, 0.3], 4000)
    scaling()
    steady_states()
