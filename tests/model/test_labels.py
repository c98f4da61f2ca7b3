"""Labels are honoured, or the input is refused. The reference is always a plain array."""

import array
import datetime
import itertools
import pickle
import sqlite3
from collections import deque, namedtuple
from contextlib import closing
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sepmix as sm
from sepmix import exact, paper
from sepmix.model.initial import densities_on_grid
from sepmix.model.landscape import Landscape

SPECIES = sm.Species("red", 1.5), sm.Species("blue", 0.5)
PAIR = sm.Model(SPECIES)
BOX = sm.Model(SPECIES, extent=(2, 1), boundaries={"y": "wall"})
X, Y = np.arange(1, 5) / 2, (np.arange(4) + 0.5) / 4
STATE = np.random.default_rng(1).random((2, 4, 4)) / 2
LABELLED = xr.DataArray(STATE, {"species": ["red", "blue"], "x": X, "y": Y})
RED = LABELLED.sel(species="red", drop=True)
BLUE_FIRST = pd.Series({"blue": 0.1, "red": 0.6})
RUN = {"size": 4, "realisations": 2, "seed": 1}
OTHERS = xr.DataArray([0.1, 0.2], {"species": ["salt", "sugar"]})
Row = namedtuple("Row", "blue red")


def start(initial, model=BOX, shape=(4, 4)):
    return densities_on_grid(model, initial, Landscape.of(model, shape).grid)


@pytest.mark.parametrize(
    "densities",
    [
        BLUE_FIRST,
        BLUE_FIRST.astype("Float64"),
        BLUE_FIRST.to_xarray(),
        BLUE_FIRST.rename_axis("species").to_xarray(),
        pd.Series([0.6, 0.1], index=[7, 3]),  # row numbers name no species
        xr.DataArray([0.6, 0.1]),
        next(BLUE_FIRST.to_frame().T.itertuples(index=False)),
        namedtuple("Pair", "first second")(0.6, 0.1),
        np.ma.array([0.6, 0.1]),
        [Fraction(3, 5), Fraction(1, 10)],
    ],
)
def test_one_number_per_species(densities):
    assert start(densities)[:, 0, 0].tolist() == [0.6, 0.1]
    model = sm.Model(SPECIES, boundaries={"x": (sm.Reservoir(densities), "wall")})
    assert model.boundaries["x"][0].densities == {"red": 0.6, "blue": 0.1}
    np.testing.assert_array_equal(
        *(sm.growth_rates(PAIR, given, (1, 0), "mean-field") for given in (densities, [0.6, 0.1]))
    )


def reservoir(densities, model=PAIR):
    ends = {"x": (sm.Reservoir(densities), "wall")}
    return list(sm.Model(model.species, boundaries=ends).boundaries["x"][0].densities.values())


def fields_of(names, values):
    return namedtuple("Fields", names)(*values)


def row_of(names, values):
    return next(pd.DataFrame([values], columns=names).itertuples(index=False))


def database_row(names, values):
    with closing(sqlite3.connect(":memory:")) as database:
        database.row_factory = sqlite3.Row
        columns = ", ".join(f'? as "{name}"' for name in names)
        return database.execute(f"select {columns}", values).fetchone()


def named(names, values):
    return [xr.DataArray(value, name=name) for name, value in zip(names, values, strict=True)]


class Table:
    """From a library that we do not know. NumPy would drop its labels."""

    def __init__(self, names, values):
        self.columns, self.values = names, values

    def __array__(self, *arguments, **options):
        return np.array(self.values)


class Tensor(Table):
    """As PyTorch's and JAX's."""

    __dlpack__ = None


LABELLINGS = {
    "bytes": lambda names, values: pd.Series(values, [name.encode() for name in names]),
    "netCDF": lambda names, values: xr.DataArray(
        values, {"i": np.array([name.ljust(6) for name in names], "S")}
    ),
    "coordinate": lambda names, values: xr.DataArray(values, {"ion": ("i", names)}, "i"),
    "species": lambda names, values: xr.DataArray(values, {"species": ("i", names)}, "i"),
    "selections": lambda names, values: list(xr.DataArray(values, {"ion": names})),
    "named": named,
    "row": row_of,
    "record": lambda names, values: np.rec.fromrecords([values], names=names)[0],
    "database": database_row,
}
UNLABELLED = [
    lambda values: array.array("d", values),
    deque,
    pd.Series,
    pd.Index,
    pd.array,
    lambda values: Tensor(None, values),
    lambda values: pd.Series(values, [7, 3], name="blue"),
    lambda values: xr.DataArray(values, {"unit": ("i", ["mM", "M"])}, "i", "blue"),
    lambda values: named(["blue", "blue"], values),
    lambda values: named(["frame2", "frame1"], values),
    lambda values: fields_of(["first", "second"], values),
    lambda values: fields_of(["c1", "c2"], values),
]
WITH_A_MODEL = [
    lambda densities, model=PAIR: start(densities, model)[:, 0, 0].tolist(),
    reservoir,
]


@pytest.mark.parametrize("form", LABELLINGS.values(), ids=LABELLINGS)
def test_every_kind_of_label_decides_the_order(form):
    for step in (1, -1):
        densities = form(["red", "blue"][::step], [0.6, 0.1][::step])
        assert reservoir(densities) == [0.6, 0.1]
        if isinstance(densities, list) and step < 0:
            with pytest.raises(ValueError, match="labelled.*dict by name"):
                start(densities, PAIR)
        else:
            assert start(densities, PAIR)[:, 0, 0].tolist() == [0.6, 0.1]
        force = form(["x", "y"][::step], [5, 2][::step])
        assert sm.Species("a", force=force).force == (5, 2)


@pytest.mark.parametrize("kind", [kind for kind in LABELLINGS if kind != "record"])
def test_every_kind_of_label_is_compared_without_a_model(kind):
    form, expected = LABELLINGS[kind], sm.mobility([0.1, 0.6], [0.5, 1.5], "low")
    for densities in (BLUE_FIRST, form(["blue", "red"], [0.1, 0.6])):
        in_order, reversed_ = form(["blue", "red"], [0.5, 1.5]), form(["red", "blue"], [1.5, 0.5])
        np.testing.assert_array_equal(sm.mobility(densities, in_order, "low"), expected)
        with pytest.raises(ValueError, match="same species in the same order"):
            sm.mobility(densities, reversed_, "low")
    assert paper.mixing(0.1, in_order)[0].diffusivities.tolist() == [1.5, 0.5]


@pytest.mark.parametrize("form", UNLABELLED)
def test_what_has_no_labels_is_read_by_position(form):
    assert [call(form([0.6, 0.1])) for call in WITH_A_MODEL] == [[0.6, 0.1]] * 2
    assert sm.Species("a", force=form([5, 2])).force == (5, 2)
    np.testing.assert_array_equal(
        sm.mobility(form([0.6, 0.1]), form([1, 2]), "low"), sm.mobility([0.6, 0.1], [1, 2], "low")
    )


IONS = sm.Model([sm.Species("Na+"), sm.Species("Cl-")])


@pytest.mark.parametrize(
    "densities, message",
    [
        (row_of(["Cl-", "Na+"], [0.1, 0.6]), "itertuples drops.*iloc"),
        (fields_of(["Cl", "Na"], [0.1, 0.6]), "cannot be matched"),
        (fields_of(["chloride", "sodium"], [0.1, 0.6]), "cannot be matched"),
        (named(["rho_cl", "rho_na"], [0.1, 0.6]), "cannot be matched"),
        (pd.Series({1: 0.1, 0: 0.6}), "cannot be matched"),
        (xr.DataArray([0.1, 0.6], {"species": [17, 11]}), "cannot be matched"),
        (Table(["Cl-", "Na+"], [0.1, 0.6]), "type Table.*plain list"),
    ],
)
def test_labels_that_leave_the_order_in_doubt_are_refused(densities, message):
    for call in WITH_A_MODEL:
        with pytest.raises(ValueError, match=message):
            call(densities, IONS)
    with pytest.raises(ValueError, match="species differ|type Table"):
        sm.mobility(densities, pd.Series({"Na+": 1, "Cl-": 2}), "low")


def test_two_rows_that_lost_their_names_are_not_paired():
    with pytest.raises(ValueError, match="species differ"):
        sm.mobility(row_of(["Cl-", "Na+"], [0.1, 0.6]), row_of(["Na+", "Cl-"], [1, 2]), "low")


def test_the_columns_of_a_sorted_table_are_paired_with_each_other_only():
    table = pd.DataFrame({"density": [0.6, 0.1], "rate": [2, 1]})
    ranked, expected = table.sort_values("rate"), sm.mobility([0.1, 0.6], [1, 2], "low")
    np.testing.assert_array_equal(sm.mobility(ranked.density, ranked.rate, "low"), expected)
    with pytest.raises(ValueError, match="species differ"):
        sm.mobility(ranked.density, table.rate, "low")


def test_labels_that_resemble_the_names_confirm_the_order():
    water = sm.Model([sm.Species("water"), sm.Species("Cl-")])
    numbered = sm.Model([sm.Species("1"), sm.Species("2")])
    for call in WITH_A_MODEL:
        assert call(fields_of(["rho_Na", "rho_Cl"], [0.6, 0.1]), IONS) == [0.6, 0.1]
        assert call(row_of(water.names, [0.6, 0.1]), water) == [0.6, 0.1]
        assert call(pd.Series({2: 0.1, 1: 0.6}), numbered) == [0.6, 0.1]
        assert call(pd.Series([0.6, 0.1]), numbered) == [0.6, 0.1]
    for names in (["Lx", "Ly"], ["width", "height"]):
        assert sm.Model(SPECIES, extent=fields_of(names, [2, 1])).extent == (2, 1)


def test_a_list_of_named_fields():
    table = pd.DataFrame({"blue": STATE[1, :, 0], "red": STATE[0, :, 0]})
    for initial in ([table.red, table.blue], [table[["red"]], table[["blue"]]]):
        np.testing.assert_array_equal(start(initial, shape=(4, 1)), STATE[..., :1])
        with pytest.raises(ValueError, match="labelled.*dict by name"):
            start([0.8 - field for field in initial[::-1]], shape=(4, 1))
    renamed = LABELLED.assign_coords(species=["old", "new"])
    np.testing.assert_array_equal(start(list(renamed)), STATE)


def test_a_reservoir_keeps_its_labels_when_it_is_sent_to_a_worker():
    sent = pickle.loads(pickle.dumps(sm.Reservoir(named(["blue", "red"], [0.1, 0.6]))))
    model = sm.Model(SPECIES, boundaries={"x": (sent, "wall")})
    assert model.boundaries["x"][0].densities == {"red": 0.6, "blue": 0.1}


def test_axes_may_be_numbered():
    for force in ({1: 5, 0: 0}, {0: 0, 1: 5}, {1: 0, 2: 5}, pd.Series({1: 5, 0: 0})):
        assert sm.Species("a", force=force).force == (0, 5)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.permutations(LABELLED.dims), st.permutations(range(4)), st.permutations(range(4)))
def test_the_order_of_a_labelled_array_does_not_matter(dims, x, y):
    shuffled = LABELLED.isel(x=list(x), y=list(y)).sortby("species").transpose(*dims)
    red, blue = (shuffled.sel(species=name) for name in BOX.names)
    tables = [red.to_pandas(), blue.to_pandas().T]
    for initial in (shuffled, shuffled.to_dataset("species"), [red, STATE[1]], tables):
        np.testing.assert_array_equal(start(initial), STATE)
        assert sm.free_energy(BOX, initial) == sm.free_energy(BOX, STATE)


def test_a_strip_along_a_channel_does_not_block_it():
    strip = np.zeros((4, 4), bool)
    strip[:2] = True
    ends = {"x": (sm.Reservoir([0.8]), sm.Reservoir([0.1])), "y": "wall"}
    model = sm.Model([sm.Species("a")], boundaries=ends, solid=xr.DataArray(strip, dims=("y", "x")))
    steady = sm.steady_state(model, [0], size=4, closure="low")
    crossed = sm.solve(model, steady, [1], size=4, closure="low").throughput().value
    np.testing.assert_allclose(crossed, 0.7 / 2, rtol=1e-5)


def test_potentials_and_what_functions_return():
    def potential(given):
        model = sm.Model([sm.Species("a", 1, given)], extent=(2, 1), boundaries={"y": "wall"})
        return Landscape.of(model, (4, 4)).potentials[0]

    mine = RED.T.copy()
    kept = sm.Species("a", 1, mine).potential
    mine[:] = 0
    for given_as in (kept, lambda x, y: RED.T[::-1], RED.rename(x="X").T):
        np.testing.assert_array_equal(potential(given_as), STATE[0])
    np.testing.assert_array_equal(potential(RED[0]), np.tile(STATE[0, 0], (4, 1)))


@pytest.mark.parametrize(
    "coords, shift",
    [
        ({"x": X - 0.25}, 0),  # the cells' centres
        ({"x": X - 0.5}, -1),  # on a periodic axis, 0 is the last site
        ({"y": Y - 0.125}, 0),  # the corners of pixels
        ({"x": range(4), "y": range(4)}, 0),
        ({"x": np.float32(X), "y": Y.round(3)}, 0),
    ],
)
def test_coordinates_that_name_the_same_cells(coords, shift):
    np.testing.assert_array_equal(start(LABELLED.assign_coords(coords)), np.roll(STATE, shift, 1))


def test_any_sequence_may_list_the_species():
    functions = [lambda x, y: STATE[0], lambda x, y: STATE[1]]
    for form in (np.array, pd.Series, lambda listed: pd.Series(listed, BOX.names)[::-1]):
        np.testing.assert_array_equal(start(form(functions)), STATE)
    assert start(range(2))[:, 0, 0].tolist() == [0, 1]


def test_a_table_of_profiles():
    table = pd.DataFrame({"blue": STATE[1, :, 0], "red": STATE[0, :, 0]}, pd.Index(X, name="x"))
    for initial in (table, table.T, table[::-1]):
        np.testing.assert_array_equal(start(initial), STATE[:, :, :1].repeat(4, axis=2))
    np.testing.assert_array_equal(start(table.reset_index(drop=True), shape=(4, 1)), STATE[..., :1])


def test_our_export_is_a_start():
    fields = sm.solve(BOX, STATE, [0, 0.01], size=(4, 4), closure="mean-field")
    export = fields.to_xarray()
    muddled = export.sortby("species").sortby("time", ascending=False).transpose("y", ...)
    for data in (export, muddled, muddled.sel(time=0.01)):
        for initial in (data, data.density):
            np.testing.assert_array_equal(start(initial), fields.density[-1])
    np.testing.assert_array_equal(start(muddled.initial), STATE)
    with pytest.raises(ValueError, match="one time"):
        sm.free_energy(BOX, export.density)
    with pytest.raises(ValueError, match="solid covers"):
        start(export, sm.Model(SPECIES, extent=(2, 1), solid=lambda x, y: x < 1))


@pytest.mark.parametrize(
    "form", [dict, pd.Series, lambda v: pd.Series(v).to_xarray(), lambda v: namedtuple("V", v)(**v)]
)
def test_vectors(form):
    vector = form({"y": 1, "x": 2})
    model = sm.Model([sm.Species("a", force=vector)], extent=vector)
    assert model.extent == model.species[0].force == (2, 1)
    assert sm.steady_state(sm.Model([sm.Species("a")]), [0.1], size=vector).shape == (1, 2, 1)
    assert sm.growth_rates(model, [0.25], vector, "low") == pytest.approx(-5 - 2.5j)
    np.testing.assert_array_equal(sm.psi(vector), sm.psi([2, 1]))


def test_many_wavevectors():
    model, table = (
        sm.Model([sm.Species("a", force=(1, 0))]),
        pd.DataFrame({"y": [1, 2], "x": [3, 4]}),
    )
    expected = sm.growth_rates(model, [0.25], [[3, 1], [4, 2]], "low")
    rows = [table.iloc[0], table.iloc[1]], list(table.itertuples(index=False))
    for waves in (table, table.T, *rows, [table.iloc[0], (4, 2)], [table.y, table.x]):
        np.testing.assert_array_equal(sm.growth_rates(model, [0.25], waves, "low"), expected)


WITHOUT_A_MODEL = [
    lambda *mixture: sm.mobility(*mixture, "low"),
    lambda *mixture: sm.tracer_diffusion(*mixture, 0.2, "low"),
    lambda *mixture: sm.measure_self_diffusion(*mixture, duration=1, **RUN).value,
    lambda *mixture: sm.measure_mobility(*mixture, duration=1, **RUN).value,
    lambda densities, rates: exact.exact_mobility(2, (2 * densities + 1).astype(int), rates),
]


@pytest.mark.parametrize("call", WITHOUT_A_MODEL)
def test_without_a_model_the_species_must_come_in_one_order(call):
    rates = pd.Series({"blue": 0.5, "red": 1.5})
    np.testing.assert_array_equal(call(BLUE_FIRST, rates), call(BLUE_FIRST.values, rates.values))
    with pytest.raises(ValueError, match="same species in the same order"):
        call(BLUE_FIRST, rates[::-1])


def test_the_species_may_be_on_any_axis():
    expected = sm.mobility(STATE, [1, 2], "low")
    np.testing.assert_array_equal(
        sm.mobility(LABELLED.transpose("x", "y", ...), [1, 2], "low"), expected
    )
    assert paper.mixing(0.1, BLUE_FIRST)[0].diffusivities.tolist() == [0.6, 0.1]


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: start(pd.Series({"red": 0.1, "green": 0.1})), "matched by name"),
        (lambda: start(pd.Series([0.1] * 3, ["red", "blue", "red"])), "twice"),
        (lambda: start(list(LABELLED[::-1]), PAIR), "labelled.*dict by name"),
        (lambda: start([LABELLED[1], 0]), "labelled.*dict by name"),
        (lambda: sm.mobility([Row(0.1, 0.2)] * 2, [1, 1], "low"), "rows with named fields"),
        (lambda: sm.mobility(list(LABELLED), list(OTHERS), "low"), "species differ"),
        (lambda: reservoir(list(OTHERS)), "matched by name"),
        (lambda: sm.Species("a", force={2: 5, 1: 0}), "label its components"),
        (lambda: sm.Species("a", force=fields_of(["fy", "fx"], [5, 0])), "label its components"),
        (lambda: sm.Model(SPECIES, extent=fields_of(["height", "width"], [1, 2])), "components"),
        (lambda: sm.Species("a", force=Table(["y", "x"], [5, 0])), "type Table.*plain list"),
        (lambda: start(RED[:2]), "no axis for the species"),
        (lambda: start(LABELLED.rename(x="row")), "has the axes.*rename"),
        (lambda: start(LABELLED.assign_coords(x=2 * X)), "x from 1.0 to 4.0.*does not match"),
        (lambda: start(LABELLED.assign_coords(y=np.linspace(0, 1, 4))), "does not match"),
        (lambda: start(LABELLED[:, :2]), r"has shape \(2, 4\)"),
        (lambda: start([RED.to_series(), 0]), "unstack"),
        (lambda: sm.mobility([RED, RED.T], [1, 1], "low"), "labels differ"),
        (lambda: sm.Species("a", force=pd.Series({"up": 1, "x": 0})), "label its components"),
        (lambda: sm.Model(SPECIES, solid=np.ma.array(np.eye(2), mask=np.eye(2))), "not masked"),
        (lambda: start([lambda x, y: np.ma.sqrt(y - 0.5) / 2, 0]), "masked"),
        (lambda: sm.mobility([0.1] * 2, [1, 1], lambda *_: np.ma.masked_all((2, 2))), "NaN"),
        (lambda: sm.mobility([0.1] * 2, [1, 1], lambda *_: Quantity(np.eye(2))), "has units"),
        (lambda: sm.mobility([0.1] * 2, [1, 1], lambda *_: RED[:2, :2].to_pandas()), "labels"),
    ],
)
def test_what_cannot_be_matched_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


class Quantity(np.ndarray):
    """As astropy's, which has ``unit``, and unyt's, which has ``units``."""

    def __new__(cls, value, attribute="unit"):
        array = np.asarray(value, float).view(cls)
        setattr(array, attribute, "um")
        return array


class Wrapper:
    """As pint's, which is no array, and gives up its units to NumPy."""

    units = "um"

    def __init__(self, magnitude):
        self.magnitude = magnitude

    def __array__(self, *arguments, **options):
        return np.asarray(self.magnitude)


def solve(initial=(0.1, 0.1), times=(0,), **changes):
    return sm.solve(PAIR, initial, times, **{"size": 4, "closure": "low"} | changes)


NUMBERS = [
    lambda f: sm.Species("a", f(1.0)),
    lambda f: sm.Species("a", potential=f(1.0)),
    lambda f: sm.Species("a", force=f([1, 0])),
    lambda f: sm.Species("a", force=[f(1.0), 0]),
    lambda f: sm.Reservoir(f([0.1])),
    lambda f: sm.Reservoir({"a": f(0.1)}),
    lambda f: sm.Model(SPECIES, extent=f(2.0)),
    lambda f: sm.Model(SPECIES, extent=(1, f(2.0))),
    lambda f: sm.Model(SPECIES, solid=f(np.eye(2))),
    lambda f: sm.Model(SPECIES, conversions={("red", "blue"): f(1.0)}),
    lambda f: solve(initial=f([0.1, 0.1])),
    lambda f: solve(initial=[0.1, lambda x, y: f(x / 2)]),
    lambda f: solve(times=f([1.0])),
    lambda f: solve(times=[0, f(1.0)]),
    lambda f: solve(size=f(4)),
    lambda f: solve(tolerance=f(1e-3)),
    lambda f: solve().profile(width=f(0.5)),
    lambda f: sm.free_energy(PAIR, f(STATE)),
    lambda f: sm.growth_rates(PAIR, f([0.1, 0.1]), (1, 0), "low"),
    lambda f: sm.growth_rates(PAIR, [0.1, 0.1], f([1, 0]), "low"),
    lambda f: sm.mobility(f([0.1]), [1], "low"),
    lambda f: sm.mobility([0.1], f([1]), "low"),
    lambda f: sm.self_diffusion(f([0.1]), "low"),
    lambda f: sm.tracer_diffusion([0.1], [1], f(1.0), "low"),
    lambda f: sm.psi(f([1, 0])),
    lambda f: sm.self_diffusion_bounds(f(0.1)),
    lambda f: sm.measure_mobility([0.5], [1], duration=f(1.0), **RUN),
    lambda f: sm.measure_mobility([0.5], [1], duration=1, force=f(0.1), **RUN),
    lambda f: exact.exact_mobility(2, f([1]), [1]),
    lambda f: exact.pair_density(PAIR, [1, 1], f(1.0), size=3),
    lambda f: exact.variational_bound(0.5, f([1])),
]


@pytest.mark.parametrize(
    "wrap, message",
    [
        (Quantity, "has units.*plain numbers"),
        (lambda value: Quantity(value, "units"), "has units"),
        (Wrapper, "has units"),
        (lambda value: np.ma.array(value, mask=True), "masked"),
    ],
)
def test_units_and_masks_are_refused_everywhere(wrap, message):
    for call in NUMBERS:
        with pytest.raises(ValueError, match=message):
            call(wrap)


def test_durations_are_refused():
    seconds = [datetime.timedelta(seconds=1), np.timedelta64(1, "s"), pd.Timedelta("1s")]
    for second, form in itertools.product(seconds, [lambda t: t, lambda t: [t], pd.Series]):
        with pytest.raises(ValueError, match="times is a date or a duration"):
            solve(times=form(second))


def test_a_label_or_a_note_called_units_is_no_quantity():
    noted = xr.DataArray([0.1, 0.2], attrs={"units": "1", "mask": "none"})
    assert solve(times=noted).times.tolist() == [0.1, 0.2]
    assert sm.Reservoir(pd.Series({"unit": 0.1, "mask": 0.2})).densities["mask"] == 0.2
