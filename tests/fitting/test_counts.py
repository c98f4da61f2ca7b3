"""Every form of counts gives the same array, or an error that says what to change."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sepmix as sm
from sepmix.fitting.counts import Reader, require_room
from sepmix.fitting.room import Room
from sepmix.fitting.tables import Headers, checked_columns

NAMES, TIMES = ("red", "blue"), [0.5, 2.0]
MODEL = sm.Model([sm.Species(name) for name in NAMES], extent=(8, 6), boundaries={"x": "wall"})
COUNTS = np.random.default_rng(0).integers(0, 6, (3, 2, 2, 4)).astype(float)
CUBE = xr.DataArray(
    COUNTS,
    {"experiment": ["a", "b", "c"], "time": TIMES, "species": list(NAMES), "x": [1.0, 3, 5, 7]},
    ("experiment", "time", "species", "x"),
)
LONG = CUBE.to_dataframe("count").reset_index()


def read(counts, times=TIMES, model=MODEL, axis=0, width=None, columns=None, start=None, **room):
    room = Room(model, axis, **room or {"size": 1})
    headers = Headers(model.names, "xy"[axis], checked_columns(columns, model.names))
    times = None if times is None else np.array(times, float)
    found = Reader(headers, times, room, width and room.bins_of_width(width), start).read(counts)
    require_room(found, is_exact=not room.capacity, is_fitted=False)
    return found.values


def saved_as(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


FORMS = {
    "array": COUNTS,
    "nested lists": COUNTS.tolist(),
    "densities times sites": np.float32(COUNTS / 12) * np.float32(12),
    "long": LONG,
    "other words": LONG.set_axis(["Run", "T", "Species", "Position", "Counts"], axis=1),
    "spare column": LONG.assign(note="fine"),
    "series": CUBE.to_series(),
    "wide": CUBE.to_series().unstack("species"),
    "wide without an index": CUBE.to_series().unstack("species").reset_index(),
    "categories": LONG.astype({"species": "category", "count": "Int64"}),
    "left edges": LONG.assign(x=LONG.x - 1),
    "right edges": LONG.assign(x=LONG.x + 1),
    "bins from 0": LONG.assign(bin=LONG.x // 2).drop(columns="x"),
    "bins from 1": LONG.assign(bin=LONG.x // 2 + 1).drop(columns="x"),
    "cube": CUBE,
    "cube in disorder": CUBE.isel(x=[2, 0, 3, 1], species=[1, 0], time=[1, 0]).T,
    "cube without labels": xr.DataArray(COUNTS, dims=CUBE.dims),
    "cube with labels aside": CUBE.isel(species=[1, 0]).swap_dims(species="kind"),
    "dataset by species": CUBE.to_dataset("species"),
    "dataset": CUBE.to_dataset(name="counts"),
    "dict of columns": LONG.to_dict("list"),
    "list of rows": LONG.to_dict("records"),
    "record array": LONG.to_records(index=False),
    "a lab's headers": LONG.set_axis(["Well", "Time (h)", " Species", "x [µm]", "COUNT"], axis=1),
    "labels as typed": LONG.assign(species=LONG.species.str.title() + " "),
    "numbers as text": LONG.astype(str),
    "a spreadsheet's blanks": saved_as(LONG.to_csv().replace("\n", ",\r\n") + ",,,,,,\r\n"),
    "dict of tables": dict(iter(LONG.groupby("experiment"))),
    "list of tables": [table.drop(columns="experiment") for _, table in LONG.groupby("experiment")],
}


@pytest.mark.parametrize("room", [{"size": 1}, {"capacity": 0.71}])
@pytest.mark.parametrize("name", FORMS)
def test_each_form(name, room):
    np.testing.assert_array_equal(read(FORMS[name], **room), COUNTS)


@settings(max_examples=15)
@given(st.permutations(range(16)), st.sets(st.integers(0, 15), max_size=3))
def test_rows_may_come_in_any_order_and_be_absent(order, absent):
    table = LONG[LONG.experiment == "a"].iloc[[k for k in order if k not in absent]]
    expected = COUNTS[:1].copy()
    expected.flat[list(absent)] = np.nan
    np.testing.assert_array_equal(read(table, times=None), expected)


def test_gaps_may_be_masked_or_missing():
    expected = np.where(COUNTS == 2, np.nan, COUNTS)
    np.testing.assert_array_equal(read(np.ma.masked_equal(COUNTS, 2)), expected)
    nullable = LONG.assign(count=pd.array(expected.ravel(), "Int64"))
    np.testing.assert_array_equal(read(nullable), expected)


def test_times_select_from_a_table():
    np.testing.assert_array_equal(read(LONG, [2]), COUNTS[:, 1:])
    np.testing.assert_array_equal(read(CUBE.sel(time=2, drop=True), [2]), COUNTS[:, 1:])


def test_headers_can_be_named():
    table = LONG.set_axis(["Dish", "Hours", "Kind", "Place", "Cells"], axis=1).assign(t=7, Plate=1)
    roles = "experiment", "time", "species", "position", "count"
    columns = dict(zip(roles, table.columns, strict=False)) | {"experiment": ["Plate", "Dish"]}
    np.testing.assert_array_equal(read(table, columns=columns), COUNTS)


def test_a_species_can_be_given_its_column():
    table = FORMS["wide without an index"].rename(columns={"red": "RFP"}).assign(red=0)
    np.testing.assert_array_equal(read(table, columns={"red": "RFP"}), COUNTS)


def test_times_in_single_precision_are_the_same_times():
    table = LONG.assign(time=LONG.time.map({0.5: 0.3, 2: 0.9}))
    wells = [well for _, well in table.groupby("experiment")]
    wells[1:] = [well.astype({"time": "float32"}) for well in wells[1:]]
    for counts in (wells, pd.concat(wells)):
        for times in (None, [0.3, 0.9]):
            np.testing.assert_array_equal(read(counts, times), COUNTS)


def test_positions_are_never_taken_for_the_numbers_of_bins():
    long = sm.Model([sm.Species("red")], extent=(200, 4), boundaries={"x": "wall"})
    values = read({"time": 1, "x": np.arange(1, 101), "red": np.arange(100) % 4}, None, long)
    np.testing.assert_array_equal(values.ravel(), [*np.arange(100) % 4, *[np.nan] * 100])


@pytest.mark.parametrize("shift", [0, 0.5, 1])
def test_edges_and_centres_of_single_sites_round_a_ring(shift):
    table = {"time": 1, "y": np.arange(6) + shift, "red": np.arange(6), "blue": 0}
    np.testing.assert_array_equal(read(table, None, axis=1)[0, 0, 0], np.arange(6))


def test_runs_with_one_seed_count_once():
    def run(count, start=0.3):
        return sm.simulate(MODEL, [start, 0.1], TIMES, size=1, realisations=count, seed=1)

    np.testing.assert_array_equal(read([run(2), run(3), run(2)]), read(run(3)))
    with pytest.raises(ValueError, match="give each its own seed"):
        read([run(2), run(2, 0.4)])


def test_a_continued_simulation_has_another_start():
    first = sm.simulate(
        MODEL, [0.3, 0.1], [1], size=1, realisations=1, seed=1, keep_configurations=True
    )
    with pytest.raises(ValueError, match="did not start afresh"):
        read(sm.simulate(MODEL, first, TIMES, seed=2), start=first.initial)


@pytest.mark.parametrize("axis, width", [(0, None), (0, 4), (1, None), (1, 2)])
def test_a_simulation_and_its_profile(axis, width):
    swapped = sm.Model(MODEL.species[::-1], extent=(8, 6), boundaries={"x": "wall"})
    run = sm.simulate(swapped, [0.5, 0.1], [0, *TIMES], size=1, realisations=2, seed=1)
    profile, counts = run.profile(axis, width), read(run, axis=axis, width=width)
    sites = 48 // len(profile.x)
    np.testing.assert_allclose(counts.mean(axis=0), sites * profile.value[1:, ::-1])
    summed = (2 * sites * profile.to_xarray().value).round() // 2
    expected = counts.sum(axis=0, keepdims=True) // 2
    np.testing.assert_array_equal(read(summed, axis=axis), expected)


def changed(value):
    counts = COUNTS.copy()
    counts[1, 1, 0, 2] = value
    return counts


@pytest.mark.parametrize(
    "counts, options, message",
    [
        (changed(-1), {}, "-1 at t = 2 and x = 5.*mark a missing one with NaN"),
        (changed(np.inf), {}, "no count can be"),
        (changed(0.5), {}, "0.5 .*a fraction.*not densities"),
        (changed(13), {}, "bin with 12 free sites"),
        (COUNTS[..., :3], {}, "3 bins.*each would hold 2.667"),
        (LONG.assign(x=(LONG.x // 2 + 0.5) * 8 / 3)[LONG.x < 7], {}, "each would hold 2.667"),
        (COUNTS[0, 0], {}, r"here \(2, 2, bins\)"),
        (COUNTS, {"width": 4}, "leave width out"),
        (COUNTS, {"times": None}, "times is needed"),
        (COUNTS, {"times": [1, 1]}, "a time twice"),
        (COUNTS, {"columns": {"time": "t"}}, "leave columns out"),
        (COUNTS * np.nan, {}, "nothing after t = 0"),
        (dict(zip(NAMES, COUNTS[0], strict=True)), {}, "one entry for each row"),
        (LONG, {"times": [1]}, "times has 1, but counts has only"),
        (LONG.rename(columns={"time": "Time (h)"}), {"times": [1]}, "but counts has only"),
        (LONG[LONG.time == 2].rename(columns={"time": "h"}), {"times": [1]}, "no column 'time'"),
        (LONG, {"axis": 1}, "needs one for 'y'"),
        (LONG, {"columns": {"hour": "time"}}, "unknown role"),
        (LONG, {"columns": {"time": "Hours"}}, "unknown header"),
        (LONG.rename(columns={"experiment": "Dish"}), {}, "several rows.*Dish.*columns="),
        (LONG[LONG["count"] > 0], {}, "no count of 0"),
        (LONG.replace({"red": "green"}), {}, "unknown species in counts: 'green'"),
        (LONG.assign(x=LONG.x * 10), {}, "equal bins"),
        (LONG.assign(x=LONG.x.replace(3, 2.5)), {}, "equal bins"),
        (LONG.assign(x=LONG.x.replace({1: 0.5, 3: 1.5, 5: 2.5, 7: 5.5})), {}, "equal bins"),
        (LONG.assign(x=LONG.x + 1)[LONG.x < 7], {}, "give each bin's centre"),
        (LONG.assign(time=pd.to_timedelta(LONG.time, "s")), {}, "duration"),
        (LONG.assign(time=pd.Categorical(pd.to_timedelta(LONG.time, "s"))), {}, "duration"),
        (LONG.assign(count="many"), {}, "must hold numbers"),
        (saved_as(LONG.to_csv(sep=";", decimal=","), sep=";"), {}, "decimal comma"),
        (saved_as(LONG.to_csv(sep=";")), {}, "check the separator"),
        (saved_as("t,x,red,blue,red\n2,4,1,1,2"), {}, "both 'red' and 'red.1'"),
        (LONG.assign(x=LONG.x.where(LONG.x > 1)), {}, "rows without a 'x'"),
        (LONG.rename(columns={"count": "Count (x1000)"}), {}, "plain counts"),
        (LONG.assign(t=1), {}, "both 'time' and 't'"),
    ],
)
def test_bad_counts(counts, options, message):
    with pytest.raises(ValueError, match=message):
        read(counts, **options)


def test_a_solid_leaves_less_room():
    half = sm.Model(MODEL.species, extent=(8, 6), solid=lambda x, y: y > 3)
    with pytest.raises(ValueError, match="bin with 6 free sites"):
        read(COUNTS, model=half)


def test_a_species_may_have_brackets_in_its_name():
    names = {"red": "GFP (line 2)", "blue": "blue"}
    model = sm.Model(list(map(sm.Species, names.values())), extent=(8, 6), boundaries={"x": "wall"})
    np.testing.assert_array_equal(read(FORMS["wide"].rename(columns=names), model=model), COUNTS)
