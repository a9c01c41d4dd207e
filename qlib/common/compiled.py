"""The one way that loops are compiled: with numba, on their first call, and with a cache on disk.

Numba's own cache watches only the file that holds a kernel, although the compiled code also contains the
kernels and constants that it uses from other files. The cache here watches those too, so a kernel may call
one from any file. It is also only ever a shortcut: if it cannot be read or written, the kernel is compiled.
"""

import contextlib
import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_CACHED: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and cache it on disk where that is possible."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    if numba.extending.is_jitted(compiled):  # not with NUMBA_DISABLE_JIT
        with contextlib.suppress(TypeError):
            compiled.__class__ = _interruptible(cast(Any, type(compiled)))
        # No folder is writable, or the private parts of numba that the cache builds on have changed.
        with contextlib.suppress(Exception):
            from qlib.common.kernel_cache import KernelCache

            compiled._cache = KernelCache(function, lambda: _fingerprint(function))
            _CACHED.append(compiled)
    return cast(Function, compiled)


def load_cached() -> None:
    """Load now the code that the kernels imported so far would load from disk on their first call."""
    for compiled in _CACHED:
        with contextlib.suppress(Exception):  # as in `kernel`
            for signature in compiled._cache.signatures():
                compiled.compile(signature)


@cache
def _interruptible(dispatcher: type) -> type:
    """Numba reports a Ctrl-C that arrives while it hands back arrays as a SystemError; undo that."""

    class Kernel(dispatcher):
        def __call__(self, *arguments: Any, **keywords: Any) -> Any:
            try:
                return super().__call__(*arguments, **keywords)
            except SystemError as error:
                cause: BaseException | None = error
                while isinstance(cause, SystemError):
                    cause = cause.__cause__ or cause.__context__
                raise cause or error from None

    return Kernel


def _fingerprint(function: Any) -> str:
    return hashlib.sha256(repr(list(_ingredients(function, set()))).encode()).hexdigest()


def _ingredients(function: Any, seen: set[Any]) -> Iterator[Any]:
    """The source of `function`, and the constants and kernels that it uses, however indirectly."""
    seen.add(function)
    yield inspect.getsource(function)
    names = sorted(set(_names(function.__code__)))
    values = [function.__globals__.get(name) for name in names]
    modules = [vars(value) for value in values if isinstance(value, ModuleType)]
    for value in values + [module.get(name) for module in modules for name in names]:
        if isinstance(value, int | float | complex | tuple):
            yield value
        elif isinstance(value, np.ndarray):
            yield value.tolist()
        elif (callee := _callee(value)) and callee not in seen:
            yield from _ingredients(callee, seen)


def _callee(value: Any) -> Any:
    """The Python function behind a kernel, or a plain one of ours that kernels may call; otherwise None."""
    if numba.extending.is_jitted(value):
        return value.py_func
    return value if inspect.isfunction(value) and value.__module__.startswith("qlib.") else None


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
