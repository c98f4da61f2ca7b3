"""python -m benchmarks [PART ...], which runs every part by default."""

import os
import platform
import subprocess
import sys

PARTS = ["particles", "division", "regimes", "ensembles"]
PARTS += ["continuum", "stiff", "geometry", "controller", "theory", "fitting", "command"]

print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
sys.stdout.flush()
for name in sys.argv[1:] or PARTS:
    # A process each: a child's peak memory would otherwise include its parent's.
    code = f"from benchmarks.{name} import main; main()"
    subprocess.run([sys.executable, "-u", "-c", code], check=True)
