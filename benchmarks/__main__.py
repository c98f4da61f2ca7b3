"""python -m benchmarks [particles] [continuum] [command]"""

import importlib
import os
import platform
import sys

print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
sys.stdout.reconfigure(line_buffering=True)
for name in sys.argv[1:] or ["particles", "continuum", "command"]:
    importlib.import_module(f"benchmarks.{name}").main()
