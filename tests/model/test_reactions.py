"""How a reaction is described, refused and kept with a result."""

import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sepmix as sm
from sepmix import Reaction, exact
from sepmix.model.events import Events
from sepmix.support import checks

SPECIES = [sm.Species("a"), sm.Species("b", 0.5), sm.Species("c", 0.2)]
SAVED = Path(__file__).parents[1] / "saved"
KEPT = sm.Model(
    SPECIES[:2],
    boundaries={"x": "wall"},
    conversions={("a", "b"): 2},
    reactions=[Reaction(("a", None), ("a", "a"), lambda x, y: 4 * x), Reaction("b", None, 1)],
)


def run(model=KEPT, **options):
    return sm.simulate(model, [0.25, 0.25], [0.5], size=4, realisations=2, seed=1, **options)


@pytest.mark.parametrize(
    "arguments, message",
    [
        (("a", ("a", "a"), 1), "both be one site or both a pair"),
        ((("a", "b"), ("b", "a"), 1), "no net change"),
        ((("a", None), (None, "a"), 1), "no net change"),
        ((None, None, 1), "no net change"),
        (("a", None, -1), "rate must be one number >= 0"),
        (("a", None, np.nan), "rate holds NaN"),
        (("a", None, "fast"), "rate"),
        (("a", 0, 1), "after must be a species' name"),
        ((("a", "a", "b"), ("a", "a", "a"), 1), "before must be a species' name"),
        (({"a", "b"}, ("a", "a"), 1), "before must be a species' name"),
    ],
)
def test_a_reaction_that_makes_no_sense(arguments, message):
    with pytest.raises(ValueError, match=message):
        Reaction(*arguments)


@pytest.mark.parametrize(
    "reactions, message",
    [
        ([Reaction("a", "vacancy", 1)], "unknown species in reactions: 'vacancy'.*None for a"),
        (Reaction("a", None, 1), "must be a list of Reaction"),
        ([("a", None, 1)], "must be a list of Reaction"),
        ([Reaction("a", None, lambda x, y: 0.3 - x)], "rate of a -> vacancy falls to -0.575"),
        ([Reaction("a", None, np.ones((3, 3)))], r"rate of a -> vacancy has shape \(3, 3\)"),
    ],
)
def test_reactions_that_do_not_fit_the_model(reactions, message):
    with pytest.raises(ValueError, match=message):
        run(replace(KEPT, reactions=reactions))


def test_a_rate_is_copied_and_ignored_inside_a_solid():
    solid = np.eye(4) > 0
    rate = np.where(solid, np.nan, 2.0)
    model = replace(KEPT, solid=solid, reactions=[Reaction("a", None, rate)])
    rate[:] = 0
    plain = replace(model, reactions=[Reaction("a", None, 2)])
    np.testing.assert_array_equal(
        run(pickle.loads(pickle.dumps(model))).density, run(plain).density
    )


@pytest.mark.parametrize(
    "reactions, laws",
    [
        ([("a", "b")], [[1, 1, 0], [0, 0, 1]]),
        ([(("a", "b"), (None, None))], [[1, -1, 0], [0, 0, 1]]),
        ([(("a", "b"), ("c", None))], [[1, 0, 1], [0, 1, 1]]),
        ([(("a", "a"), ("b", None)), ("c", None)], [[1, 2, 0]]),
        ([(("a", None), ("a", "a")), ("a", "b"), ("b", "c")], np.zeros((0, 3))),
    ],
)
def test_the_conserved_masses_follow_from_the_table(reactions, laws):
    model = sm.Model(SPECIES, reactions=[Reaction(*sides, 1) for sides in reactions])
    found = Events.of(model, checks.finite).conserved(np.ones(len(reactions), bool))
    assert len(found) == len(laws)
    assert not len(laws) or np.linalg.matrix_rank(np.vstack([found, laws])) == len(laws)


def test_what_cannot_honour_a_reaction_refuses_it():
    model = sm.Model(SPECIES[:2], reactions=[Reaction("a", None, 1)])
    with pytest.raises(ValueError, match="reactions.*gibbs_density"):
        exact.gibbs_density(model, [np.eye(3), 0], size=3)
    with pytest.raises(ValueError, match="reactions.*pair_density"):
        exact.pair_density(model, [1, 1], 0.1, size=4)


def test_a_saved_result_keeps_its_reactions(tmp_path):
    """The file was written by `run().save`."""
    saved = sm.load(SAVED / "format3-Simulation.npz")
    division, death = saved.reactions
    assert (division.before, division.after) == (("a", None), ("a", "a"))
    assert division.rate[:, 0].tolist() == [0.5, 1.5, 2.5, 3.5]
    assert (str(death), death.rate, saved.conversions[0, 1]) == ("b -> vacancy", 1, 2)
    np.testing.assert_array_equal(run().snapshots, saved.snapshots)
    saved.to_xarray().to_netcdf(tmp_path / "run.nc", engine="scipy")
    rates = saved.to_xarray().reaction_rates
    assert rates.sel(reaction="a + vacancy -> a + a", x=0.375, y=1) == 1.5
    assert sm.load(SAVED / "format2-Simulation.npz").reactions == ()


def test_saved_checkpoints_with_reactions_resume(tmp_path):
    """They were written by `run(checkpoint=...)`. A run that did not know them would add files."""
    folder = shutil.copytree(SAVED / "format3-checkpoints", tmp_path / "copy")
    resumed = run(checkpoint=folder)
    assert len(list(folder.glob("*.npz"))) == 2
    np.testing.assert_array_equal(
        resumed.density, sm.load(SAVED / "format3-Simulation.npz").density
    )


def test_a_rate_that_varies_across_an_axis_spoils_its_free_energy():
    model = sm.Model(SPECIES[:2], reactions=[Reaction("a", None, lambda x, y: y)])
    with pytest.raises(ValueError, match="vary across axis=0"):
        run(model).profile_free_energy()
