"""Speed and memory, as ratios within one run. Leave the machine idle while they run."""

import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def race(*calls, rounds=3):
    """Median times, taken in turns so that a drift in the machine's speed hits all alike."""
    times = [[seconds(call) for call in calls] for _ in range(rounds)]
    return [median(column) for column in zip(*times, strict=True)]


@contextmanager
def compiled(name):
    """The program that is made from this C file, for the time of the block."""
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "plain"), Path(__file__).with_name(name)
        subprocess.run(["cc", "-O3", "-march=native", source, "-lm", "-o", program], check=True)
        yield program
