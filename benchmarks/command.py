"""The whole of `sepmix reproduce`: its time, its peak memory, and how soon Ctrl-C stops it."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def start(out, *figures):
    command = [Path(sys.executable).with_name("sepmix"), "reproduce", *figures, "--out", out]
    return subprocess.Popen(
        [*command, "--quiet"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )


def main():
    print("\nsepmix reproduce")
    with tempfile.TemporaryDirectory() as out:
        process = start(out, "3")
        time.sleep(10)
        begin = time.perf_counter()
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
        print(f"  Ctrl-C to exit: {time.perf_counter() - begin:.2f} s")
    with tempfile.TemporaryDirectory() as out:
        begin = time.perf_counter()
        _, status, usage = os.wait4(start(out).pid, 0)
        assert status == 0
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        print(f"  all seven figures: {time.perf_counter() - begin:.0f} s, peak {megabytes:.0f} MiB")
        for path in sorted(Path(out).glob("figure[23].json")):
            stored = Path(__file__).parents[1] / "book" / "data" / path.name
            print(f"  {path.name} equals the stored file: {path.read_text() == stored.read_text()}")
