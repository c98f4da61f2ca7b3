import matplotlib
import pytest
from hypothesis import settings

from sepmix.continuum import refinement
from sepmix.continuum.space import resolution
from sepmix.continuum.time.reaction_watch import ReactionWatch

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def any_grid():
    """For tests of what the scheme keeps on every grid, however far that is from the PDE."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(resolution, "_faults", lambda *_, **__: ())
        patch.setattr(refinement, "_is_doubtful", lambda *_: False)
        patch.setattr(ReactionWatch, "_warn_of_the_grid", lambda *_: None)
        yield
