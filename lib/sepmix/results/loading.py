"""Opening saved results."""

from typing import Any

from sepmix.results import archive


def load(path: archive.PathLike) -> Any:
    """Open a result written by its ``save`` method, in this or any earlier release.

    Example:
        >>> import pathlib, tempfile, sepmix as sm
        >>> fields = sm.solve(sm.Model([sm.Species("red")]), [0.5], [1], size=4, closure="low")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fields.save(pathlib.Path(folder, "fields.npz"))
        ...     sm.load(pathlib.Path(folder, "fields.npz"))
        Solution(red; size=(4, 4), 1 times, closure='low')
    """
    kind, content = archive.read(path)
    if kind not in archive.KINDS:
        raise ValueError(f"{path} holds a {kind}, not a result; give a file written by .save()")
    try:
        return archive.KINDS[kind]._restored(content)
    except (TypeError, AttributeError) as error:
        raise ValueError(f"{path} is not a whole {kind}; save it again") from error
