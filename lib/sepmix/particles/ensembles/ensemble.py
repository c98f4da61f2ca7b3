"""Running many realisations: random streams, workers, progress and interruption."""

import hashlib
import queue
import threading
import uuid
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sepmix.particles.ensembles import executors
from sepmix.particles.ensembles.checkpoint import Checkpoint, Observation
from sepmix.particles.ensembles.inputs import Description
from sepmix.particles.kernels.lattice import Tick
from sepmix.particles.kernels.selection import Kernel
from sepmix.results.archive import PathLike
from sepmix.support import checks, machine, messages
from sepmix.support.arrays import Array
from sepmix.support.progress import progress_bar, unwatched

MOST_REALISATIONS = 10**12
MOST_DAYS = 100  # which also keeps a kernel's count of its attempts far within 64 bits
BYTES_PER_REALISATION = 50  # to list those that are missing

Collect = Callable[[int, Observation], None]
Events = queue.SimpleQueue[float | Future[Observation]]  # progress, or a realisation that has ended


class Task(Protocol):
    """How to run one realisation. Threads share it, and a cluster gets it by pickle."""

    @property
    def lattice_time(self) -> float: ...

    @property
    def kernel(self) -> Kernel: ...

    def describe(self) -> Description:
        """All that decides a realisation, besides its random stream."""

    def run(self, rng: np.random.Generator, tick: Tick) -> Observation: ...


def _realise(
    task: Any, stream: np.random.SeedSequence, start: Array | None, tick: Tick
) -> Observation:
    rng = np.random.default_rng(stream)
    return task.run(rng, tick) if start is None else task.resume(start, rng, tick)


def _realise_remotely(
    packed: bytes, stream: np.random.SeedSequence, start: Array | None, _call: str
) -> Observation:
    """Dask names a job by its arguments. ``_call`` keeps a rerun clear of cancelled jobs."""
    with unwatched():
        return _realise(executors.unpack(packed), stream, start, lambda _: None)


def _observation(future: Future[Observation], index: int) -> Observation:
    try:
        return future.result()
    except CancelledError as error:
        raise RuntimeError(
            f"the executor cancelled realisation {index}, perhaps because it was shut down; "
            "run the call again, with checkpoint= to keep the realisations that finish"
        ) from error


@dataclass(frozen=True)
class Ensemble:
    """To continue an earlier ensemble, give each realisation's configuration in ``starts``.

    The task then needs a method ``resume``, and ``leg`` counts the runs that came before.
    """

    realisations: int
    seed: int
    workers: int | None
    executor: Executor | None
    checkpoint: PathLike | None
    progress: bool | None
    starts: Array | None = None
    leg: int = 0

    def __post_init__(self) -> None:
        if checks.integer("realisations", self.realisations, 1) > MOST_REALISATIONS:
            raise ValueError(
                f"realisations is beyond the limit of {MOST_REALISATIONS:.0e}; lower it"
            )
        checks.integer("seed", self.seed, 0)
        if self.workers is not None:
            checks.integer("workers", self.workers, 1)
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise ValueError(
                "executor must be a concurrent.futures.Executor; "
                "for a Dask client, pass client.get_executor()"
            )
        if self.executor is not None and self.workers is not None:
            raise ValueError("give workers or executor, not both: an executor has its own workers")

    @property
    def threads(self) -> int:
        return 1 if self.executor else min(self.workers or machine.cores(), self.realisations)

    def _inputs(self, index: int) -> tuple[np.random.SeedSequence, Array | None]:
        """A realisation's random stream, which no other leg shares, and its start."""
        if self.starts is None:
            return np.random.SeedSequence(int(self.seed), spawn_key=(index,)), None
        stream = np.random.SeedSequence(int(self.seed), spawn_key=(index, self.leg))
        return stream, self.starts[index]

    def _identity(self) -> str:
        if self.starts is None or self.checkpoint is None:
            return f"seed {self.seed}"
        digest = hashlib.sha256(np.ascontiguousarray(self.starts).data).hexdigest()
        return f"seed {self.seed} leg {self.leg} from {digest}"

    def _hours(self, seconds: float, count: int) -> float:
        return seconds * -(-count // self.threads) / 3600

    def _require_an_end(self, seconds: float) -> None:
        """An executor may have any number of workers, so only one realisation counts there."""
        days = self._hours(seconds, 1 if self.executor else self.realisations) / 24
        if not days <= MOST_DAYS:
            needed = f"{np.ceil(days):,.0f}" if days < 1e9 else f"{days:.2g}"
            raise ValueError(
                f"this run would take about {needed} days, and the limit is {MOST_DAYS}; lower "
                "times or duration, size, realisations, or the forces and rates"
            )

    def _warn_if_long(self, seconds: float, count: int) -> None:
        hours = self._hours(seconds, count)
        if hours > 1:
            span = f"{hours:.1f} hours" if hours < 48 else f"{hours / 24:.3g} days"
            where = "of one core's time" if self.threads == 1 else f"on {self.threads} threads"
            messages.warn(
                f"this run will take roughly {span} {where}. To shorten it, lower size, the time "
                "or realisations"
                + "; to keep what finishes, give checkpoint="
                * (self.checkpoint is None)
            )

    def run(self, task: Task, collect: Collect) -> None:
        """Hand each realisation's index and observation to collect, in no particular order."""
        seconds = task.kernel.seconds(task.lattice_time)
        self._require_an_end(seconds)
        store = Checkpoint(self.checkpoint, task.describe(), self._identity())
        with progress_bar(self.realisations, "particles", self.progress) as bar:
            missing: deque[int] = deque()
            for index in range(self.realisations):
                if (observation := store.load(index)) is None:
                    missing.append(index)
                else:
                    collect(index, observation)
                    bar.update(1)
            self._warn_if_long(seconds, len(missing))

            def keep(index: int, observation: Observation) -> None:
                store.save(index, observation)
                collect(index, observation)

            if missing and self.executor is None:
                self._on_threads(task, missing, keep, bar.update)
            elif missing and self.executor is not None:
                self._on_executor(self.executor, task, missing, keep, bar.update)

    def _on_threads(
        self, task: Task, indices: deque[int], keep: Collect, report: Callable[[float], object]
    ) -> None:
        stop, events = threading.Event(), Events()

        def tick(lattice_time: float) -> None:
            if stop.is_set():
                raise CancelledError
            events.put(lattice_time / (task.lattice_time or 1))

        def submit(index: int) -> Future[Observation]:
            return pool.submit(_realise, task, *self._inputs(index), tick)

        task.kernel.compile()
        pool = ThreadPoolExecutor(self.threads)
        try:
            _feed(indices, submit, lambda _: 2 * self.threads, events, keep, report)
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)

    def _on_executor(
        self,
        executor: Executor,
        task: Task,
        indices: deque[int],
        keep: Collect,
        report: Callable[[float], object],
    ) -> None:
        packed, call = executors.pack(task), uuid.uuid4().hex

        def submit(index: int) -> Future[Observation]:
            return executor.submit(_realise_remotely, packed, *self._inputs(index), call)

        def keep_and_report(index: int, observation: Observation) -> None:
            keep(index, observation)
            report(1)

        capacity = executors.Capacity(executor, len(packed))
        _feed(indices, submit, capacity, Events(), keep_and_report, report)


def _feed(
    indices: deque[int],
    submit: Callable[[int], Future[Observation]],
    capacity: Callable[[Collection[Future[Observation]]], int],
    events: Events,
    keep: Collect,
    report: Callable[[float], object],
) -> None:
    """Submit a realisation only when there is room: one counts until its observation is kept."""
    in_flight: dict[Future[Observation], int] = {}
    try:
        while indices or in_flight:
            if indices and len(in_flight) < capacity(in_flight):
                future = submit(indices[0])
                in_flight[future] = indices.popleft()
                future.add_done_callback(events.put)
                if events.empty():
                    continue
            try:
                event = events.get(timeout=0.2)  # so that Ctrl-C gets through everywhere
            except queue.Empty:
                continue
            if isinstance(event, Future):
                index = in_flight.pop(event)
                keep(index, _observation(event, index))
            else:
                report(event)
    finally:
        executors.withdraw(in_flight)
