"""What chapters 1 to 9 find with their committed parameters, and that others run too.

A reader may change the parameters, so these checks are not in the notebooks. They read the
committed outputs, which nbval keeps fresh, or run the few cells that they need.
"""

import re

import numpy as np
import pytest
from chapters import cell_with, run

import sepmix as sm
from sepmix import exact


def printed(name, words):
    """The columns of decimal numbers in the committed output of the cell with these words."""
    (output,) = cell_with(name, words)["outputs"]
    text = "".join(output.get("text") or output["data"]["text/plain"]).replace("−", "-")
    rows = [re.findall(r"-?\d+\.\d+", line) for line in text.splitlines()]
    return np.array([row for row in rows if row], float).T


def test_both_algorithms_follow_the_master_equation_to_the_gibbs_measure():
    chapter = run("01", "red = sm.Species", "def plain_run", "def binomial")
    assert chapter.worst < 3.5
    assert chapter.worst_at_rest < 3.5


def test_colour_diffuses_more_slowly_than_mean_field_on_every_lattice():
    value, error, mean_field = printed("02", "colour diffuses at")
    assert (mean_field - value > 10 * error).all()
    assert (np.abs(value - value[-1]) < 3 * np.hypot(error, error[-1])).all()


def test_a_torus_lacks_the_term_of_the_wave_vector_zero():
    sizes, dims = np.transpose(run("04").tori)
    by_particles, _, alpha = printed("04", "from two particles")
    shortfall = 2 * (1 + alpha) ** 2 / (dims * sizes**dims)
    np.testing.assert_allclose(alpha - by_particles, shortfall, rtol=0.1)


def test_the_lead_grows_as_the_predicted_logarithm():
    chapter = run("05", "short, medium, long =", "def spread")
    value, error = chapter.lead
    line = chapter.a * np.log(chapter.t) + chapter.a_0
    assert (np.abs(value - line)[2:] < 3 * error[2:]).all()


def test_the_free_energy_tells_the_cubic_from_the_accurate_closure():
    *_, value, error, composite, accurate = printed("06", "without the bias")
    assert (composite < value).all()
    assert ((value - composite) / error).max() > 3
    assert (np.abs(value - accurate) < 3 * error).all()


PAIR_CELLS = "solutions = {", "def amplitude", "def largest_errors", "def scaled_error"


def test_the_errors_of_two_particles_fall_with_the_expected_orders():
    chapter = run("07", *PAIR_CELLS)
    K, orders_of = chapter.K, chapter.orders_of
    product, dipole, far, density = (orders_of(errors) for errors in chapter.errors.values())
    np.testing.assert_allclose([product[-1], far[-1], density[-1]], [1, 2, 2], atol=0.05)
    assert (dipole > 1.5).all()
    np.testing.assert_allclose(chapter.rises, chapter.rises[-1], rtol=0.15)

    # At the fixed place x_1 = 1/8 the order rises. That of the largest error falls,
    # because its place moves to where K grows faster with log L.
    fixed = [K[size][size // 8 - 1] / size**2 for size in chapter.sizes]
    assert (np.diff(orders_of(fixed)) > 0).all()
    assert (np.diff(dipole[1:]) < 0).all()
    growth = K[64][1::2] - K[32]
    assert growth[K[64][1::2].argmax()] > growth[K[32].argmax()]


def test_the_drawn_dipole_points_as_the_text_says_at_other_rates():
    chapter = run("07", *PAIR_CELLS, rates=(0.5, 1.5), sizes=np.array([20, 28]))
    left, _, right = chapter.around[6:9, 7]
    assert left > 0 > right


def test_small_tori_extrapolate_to_the_recursion():
    chapter = run("09", "def from_crowders", "def from_vacancies")
    c_2, d_2 = (exact.recursion_series(full=full).value[2] for full in (False, True))
    found = [*chapter.limits, chapter.by_vacancies]
    np.testing.assert_allclose(found, [-np.pi / 2, c_2, d_2], rtol=0, atol=5e-5)


def test_the_stored_mobilities_keep_their_rates_when_the_table_has_others(monkeypatch):
    def series(tracer_rate, crowder_rate):
        """A stand-in that takes no time, and shows for which rates it was asked."""
        return 1, -1, crowder_rate / tracer_rate

    monkeypatch.setattr(sm, "self_diffusion_series", series)
    chapter = run("09", "c₁", "mobility-dilute", crowder_rates=[0.5, 2])
    assert list(chapter.c_2) == [0.5, 2]
    assert chapter.k_0 - chapter.k_b == pytest.approx(0.1 / 1)
    assert chapter.k_0 - chapter.k_r == pytest.approx(10 / 0.1)
