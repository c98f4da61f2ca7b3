"""Running many realisations: random streams, workers, progress and interruption."""

import os
import queue
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sepmix import checks
from sepmix.archive import PathLike
from sepmix.checks import Array
from sepmix.particles.checkpoint import Checkpoint
from sepmix.particles.lattice import Tick, compile_kernel
from sepmix.progress import progress_bar


class Task(Protocol):
    """One realisation: a dataclass of numbers and arrays, so it can be hashed and pickled."""

    @property
    def lattice_time(self) -> float: ...

    def run(self, rng: np.random.Generator, tick: Tick) -> Array: ...


def _realise(task: Task, seed: int, index: int, tick: Tick | None = None) -> Array:
    stream = np.random.SeedSequence(seed, spawn_key=(index,))
    return task.run(np.random.default_rng(stream), tick or (lambda _: None))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Ensemble:
    realisations: int
    seed: int
    workers: int | None
    executor: Executor | None
    checkpoint: PathLike | None
    progress: bool | None

    def __post_init__(self) -> None:
        checks.integer("realisations", self.realisations, 1)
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
        return 1 if self.executor else min(self.workers or _cores(), self.realisations)

    def run(self, task: Task, collect: Callable[[int, Array], None]) -> None:
        """Hand each realisation's index and outcome to collect, in no particular order."""
        store = Checkpoint(self.checkpoint, task, self.seed)
        with progress_bar(self.realisations, "particles", self.progress) as bar:
            missing = []
            for index in range(self.realisations):
                if (outcome := store.load(index)) is None:
                    missing.append(index)
                else:
                    collect(index, outcome)
                    bar.update(1)

            def keep(index: int, outcome: Array) -> None:
                store.save(index, outcome)
                collect(index, outcome)

            if missing:
                self._compute(task, missing, keep, bar.update)

    def _compute(
        self,
        task: Task,
        indices: list[int],
        keep: Callable[[int, Array], None],
        report: Callable[[float], object],
    ) -> None:
        stop = threading.Event()
        events: queue.SimpleQueue[float | Future[Array]] = queue.SimpleQueue()
        local = self.executor is None and task.lattice_time > 0

        def tick(lattice_time: float) -> None:
            if stop.is_set():
                raise CancelledError
            events.put(lattice_time / task.lattice_time)

        if self.executor is None:
            compile_kernel()
        pool = self.executor or ThreadPoolExecutor(self.threads)
        running: dict[Future[Array], int] = {}
        try:
            for index in indices:
                future = pool.submit(_realise, task, int(self.seed), index, tick if local else None)
                running[future] = index
                future.add_done_callback(events.put)
            while running:
                try:
                    event = events.get(timeout=0.2)  # so that Ctrl-C gets through everywhere
                except queue.Empty:
                    continue
                if isinstance(event, Future):
                    keep(running.pop(event), event.result())
                    event = 0.0 if local else 1.0
                report(event)
        finally:
            stop.set()
            for future in running:
                future.cancel()
            if self.executor is None:
                pool.shutdown(wait=False, cancel_futures=True)
