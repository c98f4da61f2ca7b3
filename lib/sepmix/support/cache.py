"""The cache of machine code on disk.

Numba renews its cache when a function's own file changes, and misses an edit to a constant, a
subroutine or a named tuple in another file. This cache adds their fingerprint to Numba's key.

It rests on a private class of Numba. A cache only saves time, so neither the loss of that class
nor any other fault may stop a run: the function is then compiled afresh.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from sepmix.support.fingerprint import fingerprint

logger = logging.getLogger(__name__)


def _field_names(kind: Any) -> list[Any]:
    """Those of the named tuples in a Numba type. Compiled code finds a field by its position."""
    parts = getattr(kind, "types", ())
    return [list(getattr(kind, "fields", ())), *map(_field_names, parts)]


class _Labelled:
    """Stands in for Numba's files. Each file of code holds the key that it was compiled for.

    Numba writes its index first, and reuses the names of outdated files. If the code then fails to
    be written, as on a full disk, the index leads to the code from before an edit.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: Any, code: Any) -> None:
        self._files.save(key, ((key, numba.__version__), code))

    def load(self, key: Any) -> Any:
        label, code, *_ = self._files.load(key) or (None, None)
        return code if label == (key, numba.__version__) else None


class _Cache:
    """Stands in for Numba's cache of one function, and passes on what it does not change."""

    def __init__(self, function: Callable[..., Any], settings: Any) -> None:
        from numba.core.caching import FunctionCache

        self._files = FunctionCache(function)
        self._files._cache_file = _Labelled(self._files._cache_file)
        self._function = function
        self._settings = settings

    def __getattr__(self, name: str) -> Any:
        return getattr(self._files, name)

    def _key(self, signature: Any) -> tuple[Any, str]:
        """This is found at the first call, when all globals exist and the import is over."""
        fields = [_field_names(argument) for argument in getattr(signature, "args", signature)]
        return signature, fingerprint(self._function, self._settings, fields)

    def load_overload(self, signature: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return self._files.load_overload(self._key(signature), *arguments, **options)
        except Exception as error:  # a damaged pickle can raise nearly anything
            logger.info("The cache of %s cannot be read: %r", self._function.__name__, error)
            with suppress(Exception):
                self._files.flush()
            return None

    def save_overload(self, signature: Any, *arguments: Any, **options: Any) -> None:
        try:
            self._files.save_overload(self._key(signature), *arguments, **options)
        except Exception as error:  # a full disk, or a damaged index that could not be replaced
            logger.info("The cache of %s cannot be written: %r", self._function.__name__, error)


def attach_cache(dispatcher: Any, settings: Any) -> None:
    """Cache a compiled function where possible. A change in the settings renews its code."""
    try:
        # Under any other names, Numba would go past the fingerprint to the files.
        if not hasattr(dispatcher._cache, "load_overload"):
            raise AttributeError("load_overload")
        dispatcher._cache = _Cache(dispatcher.py_func, settings)
    except Exception as error:  # no folder is writable, or Numba has changed
        logger.info("%s is not cached: %r", dispatcher.__name__, error)
