import matplotlib.pyplot as plt
import numpy as np
import pytest

import sepmix as sm
from sepmix import paper, plots


@pytest.fixture
def results():
    problem = *paper.mixing(0.5), [0, 0.05]
    yield (
        sm.simulate(*problem, size=10, realisations=4, seed=1),
        sm.solve(*problem, size=10, closure="low"),
    )
    plt.close("all")


def test_profiles_show_the_data_with_a_legend_clear_of_it(results):
    particles, fields = results
    axes = plots.profiles(particles, fields, width=0.2)
    expected = particles.profile(width=0.2)
    line, _, (bars,) = axes[1].containers[1]
    np.testing.assert_allclose(line.get_ydata().astype(float), expected.value[1, 1])
    np.testing.assert_allclose(np.ptp(bars.get_segments(), axis=1)[:, 1], 4 * expected.error[1, 1])
    figure = axes[0].figure
    figure.canvas.draw()
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.texts] == ["red", "blue", "low"]
    assert not any(legend.get_window_extent().overlaps(ax.get_window_extent()) for ax in axes)


def test_drawing_on_the_callers_axes(results):
    _, ax = plt.subplots()
    plots.snapshots(results[0], at=[0], axes=ax)
    red, blue = ax.collections
    assert (red.get_offsets()[:, 0] < 0.5).all() and len(blue.get_paths()) == 25
    with pytest.raises(ValueError, match="axes must hold 2"):
        plots.snapshots(results[0], axes=ax)


def test_maps_have_x_across(results):
    mesh = plots.density_maps(*results, species="blue", at=0)[1].collections[0]
    assert mesh.get_array()[0].tolist() == [0] * 5 + [0.5] * 5


def test_animation_needs_no_network(results):
    page = plots.animation(*results).html
    assert page.count("data:image/png") == 3 and "http:" not in page and "https:" not in page
