"""Constants that take too long to compute on import.

`sepmix reproduce coefficients` remakes the file, and a test compares it with a fresh computation.
"""

import json
from functools import cache
from importlib.resources import files
from typing import Any


@cache
def stored(dim: int) -> dict[str, Any]:
    text = files("sepmix.theory").joinpath("coefficients.json").read_text()
    for row in json.loads(text)["rows"]:
        if row["dim"] == dim:
            return row
    raise ValueError(
        f"'accurate' exists for dim=2 and dim=3, not dim={dim}; use 'composite' for equal "
        "rates, or the closure 'self-consistent'"
    )
