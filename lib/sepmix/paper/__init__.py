"""The paper's set-ups, and the stored results that ``sepmix reproduce`` makes."""

from sepmix.paper.datasets import Dataset, read_data
from sepmix.paper.fitting import closure_error
from sepmix.paper.setups import mixing

__all__ = ["Dataset", "closure_error", "mixing", "read_data"]
