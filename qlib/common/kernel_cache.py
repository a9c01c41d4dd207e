"""The disk cache of compiled kernels. It alone builds on private parts of numba, and fails if they change."""

import contextlib
from collections.abc import Callable
from typing import Any

from numba.core.caching import FunctionCache


class KernelCache(FunctionCache):
    """Numba's cache, with `fingerprint()` of all that went into the code as part of each entry's key."""

    def __init__(self, function: Callable[..., Any], fingerprint: Callable[[], str]) -> None:
        super().__init__(function)
        self._cache_file: Any = _Labelled(self._cache_file, fingerprint)

    def signatures(self) -> list[Any]:
        """The types of arguments for which current code is stored."""
        return [key[0] for key in self._cache_file.current_keys()]

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(Exception):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or a damaged index that cannot be replaced
            super().save_overload(signature, result)


class _Labelled:
    """Numba's files, with the key stored in the data too.

    Numba writes its index first. If the data then cannot be written, the index points at older code.
    """

    def __init__(self, files: Any, fingerprint: Callable[[], str]) -> None:
        self._files, self._fingerprint, self.flush = files, fingerprint, files.flush

    def current_keys(self) -> list[Any]:
        fingerprint = self._fingerprint()
        return [key for key, own in self._files._load_index() if own == fingerprint]

    def save(self, key: Any, data: Any) -> None:
        key = key, self._fingerprint()
        self._files.save(key, (key, data))

    def load(self, key: Any) -> Any:
        key = key, self._fingerprint()
        stored = self._files.load(key)
        return stored[1] if stored and stored[0] == key else None
