"""Counts in each of the forms in which people keep them, as one checked array in equal bins."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sepmix.continuum.noise.covariance import fresh_start
from sepmix.fitting import tables
from sepmix.fitting.room import Room
from sepmix.model.description import extents
from sepmix.model.initial import Initial
from sepmix.model.labels import axis_name, order_of
from sepmix.particles.result import Simulation
from sepmix.results.profiles import Bins
from sepmix.support import checks, foreign, memory
from sepmix.support.arrays import Array, Floats

PRINTED = 0.02  # the share of a bin by which a rounded position may miss its place
WHOLE = 1e-6  # a count made from a density may miss a whole number by this share
FEW = 3  # a table whose counts fall this low would be expected to reach 0 too
OVERFULL = 1.25  # a whole image that holds this many times its capacity shows a mistake
MOST_PACKED = 3  # and so does a single bin with this many
ONE_BY_ONE = "give each experiment by itself, in whole numbers, not densities, a mean or a sum"


class Counts(NamedTuple):
    values: Floats  # (experiment, time, species, bin), with NaN where nothing was counted
    times: Floats
    bins: Bins
    ignored: tuple[str, ...] = ()  # the columns that played no part
    titles: tables.Titles = tables.Titles()
    is_simulated: bool = False

    def label(self, experiment: int) -> str:
        own = self.titles.experiments[experiment : experiment + 1]
        return "".join(own) or f"experiment {experiment}"


@dataclass
class Reader:
    """It holds what the fit's other arguments say about the counts."""

    headers: tables.Headers
    times: Floats | None
    room: Room
    stated: Bins | None  # by width
    initial: Initial | None
    units: dict[str, str] = field(default_factory=dict)  # those that headers have given, by role
    streams: dict[tuple[int, ...], Floats] = field(default_factory=dict)  # the counts, by seed

    def read(self, given: Any) -> Counts:
        if self.times is not None and len(_distinct(self.times)) < len(self.times):
            raise ValueError("times has a time twice; give repeated counts as separate experiments")
        return _checked(self._any_form(given))

    def _any_form(self, given: Any) -> Counts:
        if isinstance(given, dict) and given and all(hasattr(t, "columns") for t in given.values()):
            given = list(given.values())  # a table for each experiment
        if (columns := tables.columns_of(given, self.headers, self.times)) is not None:
            return self._table(tables.rows_of(columns, self.headers))
        if isinstance(given, list | tuple) and not all(map(_is_numbers, given)):
            return _joined([self._any_form(experiment) for experiment in given])
        if self.headers.columns:
            raise ValueError("columns names headers, but counts is no table; leave columns out")
        return self._simulation(given) if isinstance(given, Simulation) else self._array(given)

    def _array(self, given: Any) -> Counts:
        foreign.labels_of("counts", given)  # it refuses a container that may hide some
        values, species = foreign.numbers_of("counts", given).astype(float), len(self.headers.names)
        if self.times is None:
            raise ValueError("times is needed for counts in an array; list the time of each row")
        if values.ndim not in (3, 4) or values.shape[-3:-1] != (len(self.times), species):
            raise ValueError(
                f"counts has the shape {values.shape}, but must have the axes (time, species, bin)"
                f", here ({len(self.times)}, {species}, bins), with the experiments before those "
                "if there are several; give NaN for a species that was not counted"
            )
        bins = self.room.bins(values.shape[-1])
        if self.stated and self.stated.count != bins.count:
            raise ValueError(
                f"the {bins.count} bins of counts have the width {bins.width:g}; leave width out, "
                "or give NaN for the bins that were not counted"
            )
        return Counts(values.reshape(-1, *values.shape[-3:]), self.times, bins)

    def _simulation(self, run: Simulation) -> Counts:
        model, axis, grid = self.room.model, self.room.axis, self.room.lattice or run._grid
        order, extent = order_of(self.headers.names, run.names, "counts"), extents(model)
        is_alike = run.solid.shape == grid.shape and run.dim == model.dim
        if not (is_alike and _is_close(run.extent, extent).all()):
            raise ValueError(
                f"counts was simulated on {run.solid.shape} sites in a box of extent {run.extent}, "
                f"but the model has {grid.shape} in {extent}; use that extent and size={run.size:g}"
            )
        if self.initial is not None and (
            run.earlier_seeds
            or np.abs(run.initial[order] - fresh_start(model, self.initial, grid)).max() > WHOLE
        ):
            raise ValueError(
                "counts is a Simulation that did not start afresh from initial; count it at "
                "t = 0 too and give initial=None, or give the densities of a fresh start"
            )
        bins = Bins.of_width(grid, axis, self.stated.width if self.stated else None)
        times = _distinct(run.times) if self.times is None else self.times
        layers = run.layer_counts[..., axis, : grid.shape[axis]]
        values = bins.totals(layers[:, _places_of(times, run.times)][:, :, order]).astype(float)

        seen = self.streams.get(key := (*run.earlier_seeds, run.seed), values[:0])
        if not np.array_equal(seen[: len(values)], values[: len(seen)]):
            raise ValueError(
                f"counts lists different simulations with the seed {run.seed}, which share their "
                "noise; give each its own seed"
            )
        self.streams[key] = max(seen, values, key=len)
        new = values[len(seen) :]  # a run that is listed twice counts once
        return Counts(new, times, self.room.bins(bins.count), is_simulated=True)

    def _table(self, rows: tables.Rows) -> Counts:
        labels, names = rows.labels, self.headers.names
        for role, unit in rows.units.items():
            if self.units.setdefault(role, unit) != unit:
                raise ValueError(
                    f"counts gives the {role} in both {self.units[role]!r} and {unit!r}; use one"
                )
        if "time" not in labels:
            labels["time"] = np.full(len(rows.values), self._only_time(rows))
        found = checks.times(_distinct(labels["time"]))
        bins, places = self._bins_of(labels)
        shape = labels["experiment"].max() + 1, len(found), len(names), bins.count
        memory.require(40.0 * np.prod(shape, dtype=float), "round the times of counts to a few")
        where = labels["experiment"], _places_of(labels["time"], found), labels["species"], places
        entries = np.ravel_multi_index(where, shape)
        rows_at = np.bincount(entries, minlength=np.prod(shape)).reshape(shape)
        if rows_at.max() > 1:
            _, moment, one, place = np.argwhere(rows_at > 1)[0]
            raise ValueError(
                f"counts has several rows for {names[one]!r} at t = {found[moment]:g} and "
                f"{self.headers.axis} = {bins.centres[place]:g}, and no use for the columns "
                f"{list(rows.unused)}; select the rows to fit, or list all the columns that tell "
                "experiments apart, as in columns={'experiment': ['Plate', 'Well']}"
            )
        absent = np.count_nonzero((rows_at == 0) & rows_at.any(axis=-1, keepdims=True))
        if absent and 0 < np.nanmin(rows.values, initial=np.inf) <= FEW:
            raise ValueError(  # grouping a list of particles gives no row to an empty bin
                f"counts has no row for {absent} bins, and no count of 0; give each a row, with 0 "
                "if it was empty, or NaN if it was not counted"
            )
        values = np.full(shape, np.nan)
        values.flat[entries] = rows.values
        times = found if self.times is None else self.times
        values = values[:, _places_of(times, found)]
        return Counts(values, times, bins, tuple(rows.unused), rows.titles)

    def _only_time(self, rows: tables.Rows) -> float:
        """A column that has digits could be the time, under a header that we do not know."""
        doubtful = [header for header, own in rows.unused.items() if re.search(r"\d", str(own))]
        if self.times is None or len(self.times) > 1 or doubtful:
            raise ValueError(
                f"counts has no column 'time', and no use for {list(rows.unused)}; name it as in "
                "columns={'time': 'Hours'}, or drop those and give the one time in times"
            )
        return self.times[0]

    def _bins_of(self, labels: dict[str, Array]) -> tuple[Bins, Array]:
        """The bins, and that of each row. Without a width, neighbouring labels must be adjacent."""
        along = labels.get("position", labels.get("bin", np.zeros(0)))
        length, span = self.room.length, np.ptp(along)
        distinct = 1 + int(np.sum(np.diff(np.unique(along)) > 10 * WHOLE * span))
        if "position" not in labels:
            count = self.stated.count if self.stated else distinct
            offsets = [0.0] * int(along.min() == 0) + [1.0] * int(along.max() == count)
            scaled = along
        else:
            spread = max(round(length * (distinct - 1) / span), 1) if span else 1
            count = self.stated.count if self.stated else spread
            scaled = along * count / length
            offsets = [0.5, *self._other_offsets(scaled, count)]
        for offset in offsets:
            places = (scaled - offset).round()
            is_inside = places.min() >= 0 and places.max() < count
            if is_inside and np.abs(scaled - offset - places).max() < PRINTED:
                return self.room.bins(count), places.astype(int)
        raise ValueError(
            f"counts has {distinct} places from {along.min():g} to {along.max():g}, which are not "
            f"plainly those of equal bins from {self.headers.axis} = 0 to {length:g}; check the "
            "model's extent, give each bin's centre in the same units, and width= if some bins are "
            "absent. A column 'bin' needs a row for the first and for the last, if only of NaN"
        )

    def _other_offsets(self, scaled: Floats, count: int) -> list[float]:
        """Where else in its bin a position may lie. An edge needs the ends of the box to say which.

        Round a periodic axis the sites lie half a spacing further on, and so do their centres.
        """
        grid, axis = self.room.lattice, self.room.axis
        layers = grid.shape[axis] / count if grid else 0
        first, last = np.round([scaled.min(), scaled.max()])
        is_left = first == 0 and (last == count - 1 or bool(self.stated))
        is_right = last == count and (first == 1 or bool(self.stated))
        is_right |= layers == 1 and first == 1 and last < count - 1  # the first layers, in turn
        centres = [0.5 + 0.5 / layers] if grid and grid.periodic(axis) and layers > 1 else []
        return centres + [0.0] * int(is_left) + [1.0] * int(is_right)


def _is_numbers(entry: Any) -> bool:
    is_array = isinstance(entry, np.ndarray) and not entry.dtype.names
    return is_array or isinstance(entry, list | tuple) or np.isscalar(entry) or entry is None


def _is_close(one: Any, other: Any) -> Array:
    return np.isclose(one, other, rtol=checks.SINGLE_ROUNDING, atol=0)


def _distinct(times: Floats) -> Floats:
    """Two times that differ only by the rounding of single precision are one."""
    times = np.unique(times)
    return times[np.append(True, ~_is_close(times[1:], times[:-1]))]


def _places_of(wanted: Floats, found: Floats) -> Array:
    """The position in ``found`` of each wanted time."""
    nearest = np.searchsorted((found[1:] + found[:-1]) / 2, wanted)
    if (absent := ~_is_close(found[nearest], wanted)).any():
        raise ValueError(
            f"times has {wanted[absent][0]:g}, but counts has only the times "
            f"{np.array2string(found, threshold=12)}; give some of those, or times=None for all"
        )
    return nearest


def _joined(parts: list[Counts]) -> Counts:
    """Experiments that were counted at different times have gaps at each other's."""
    if len({part.bins.count for part in parts}) > 1:
        raise ValueError("counts lists experiments with different bins; give all the same bins")
    times, filled = _distinct(np.concatenate([part.times for part in parts])), []
    for part in parts:
        filled.append(np.full((len(part.values), len(times), *part.values.shape[2:]), np.nan))
        filled[-1][:, _places_of(part.times, times)] = part.values
    ignored = dict.fromkeys(header for part in parts for header in part.ignored)
    titles = parts[0].titles._replace(experiments=())
    is_simulated = all(part.is_simulated for part in parts)
    return Counts(
        np.concatenate(filled), times, parts[0].bins, tuple(ignored), titles, is_simulated
    )


def _refuse(counts: Counts, faulty: Array, numbers: Floats, fault: str) -> None:
    if faulty.any():
        _, moment, *_, place = np.argwhere(faulty)[0]
        raise ValueError(
            f"counts has {numbers[faulty][0]:.8g} at t = {counts.times[moment]:g} and "
            f"{axis_name(counts.bins.axis)} = {counts.bins.centres[place]:g}, "
            + fault.format(room=counts.bins.capacities[place])
        )


def _checked(counts: Counts) -> Counts:
    values = counts.values
    is_impossible = (values < 0) | np.isinf(values)
    _refuse(counts, is_impossible, values, "which no count can be; mark a missing one with NaN")
    is_fraction = np.abs(values - values.round()) > WHOLE * np.maximum(values, 1)
    _refuse(counts, is_fraction, values, f"which is a fraction; {ONE_BY_ONE}")
    if np.isnan(values[:, counts.times > 0]).all():
        raise ValueError("counts has nothing after t = 0; give counts at a later time too")
    return counts._replace(values=values.round())


def require_room(counts: Counts, is_exact: bool, is_fitted: bool) -> None:
    """Only exact counts on a known lattice must fit each bin. Others must fit the box, roughly."""
    totals, room = np.nansum(counts.values, axis=2), counts.bins.capacities
    is_over = totals > room
    if not is_exact:
        counted = (~np.isnan(counts.values).all(axis=2) * room).sum(axis=-1, keepdims=True)
        is_crammed = totals.sum(axis=-1, keepdims=True) > OVERFULL * counted
        is_crammed = is_crammed | (totals > MOST_PACKED * (room + FEW))
        is_over &= (room == 0) | (is_crammed & (not is_fitted))
    name = "capacity" if counts.bins.per_volume else "size"
    fault = f"in a bin with {{room:.5g}} free sites; check that count, {name}, axis and the extent"
    _refuse(counts, is_over, totals, f"{fault}, and {ONE_BY_ONE}")
