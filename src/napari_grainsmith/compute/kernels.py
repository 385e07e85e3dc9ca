"""Compiling hot loops with Numba, and keeping the machine code on disk safely.

Numba's own cache numbers its files in a shared index. Two processes that compile one function for
different types can pick the same number, and a later run then loads the wrong code. Here each file
is named after what it holds, so there is no index.
"""

import functools
import hashlib
import inspect
import io
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys
from numba.extending import is_jitted

from napari_grainsmith.data.notices import warn

_DIGEST_BYTES = 32


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function at its first call, to run without the GIL. Options are those of ``njit``.

    Never pass ``parallel=True``: it can abort the process when two threads call the function.
    """
    if function is None:
        return functools.partial(kernel, **options)
    compiled = numba.njit(function, nogil=True, **options)
    if is_jitted(compiled):  # it is not under NUMBA_DISABLE_JIT
        try:
            compiled._cache = _KernelCache(function)
        except RuntimeError:
            _warn_of_no_cache()
    return compiled


class _KernelCache(caching.FunctionCache):
    """Numba chooses the folder: NUMBA_CACHE_DIR, else beside the source, else the user's cache.

    A file that is damaged, outdated or cannot be written only costs the time to compile again.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        _source(inspect.getfile(function))  # as it is now: it may be upgraded while we run

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            content = self._path(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if digest != self._digest(code):
            return None
        # Numba would set up its whole compiler first, which takes longer than a particle does.
        rtsys.initialize(target_context)
        return self._impl.rebuild(target_context, _CodeReader(io.BytesIO(code)).load())

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._impl.check_cachable(data):
            code = serialize.dumps(self._impl.reduce(data))
            # A reader that meets a half-written file finds a wrong digest, so no lock is needed.
            with suppress(OSError):
                self._impl.locator.ensure_cache_path()
                self._path(sig, data.codegen).write_bytes(self._digest(code) + code)

    def _path(self, sig: Any, codegen: Any) -> Path:
        variant = hashlib.sha256(repr((sig, codegen.magic_tuple())).encode()).hexdigest()[:16]
        return Path(self.cache_path, f"{self._impl.filename_base}.{variant}.nbc")

    def _digest(self, code: bytes) -> bytes:
        """Bind the code to Numba's version, and to the source of each kernel that it may call."""
        files, waiting = set(), [self._py_func]
        while waiting:
            function = waiting.pop()
            if (file := inspect.getfile(function)) not in files:
                files.add(file)
                waiting += [one.py_func for one in function.__globals__.values() if is_jitted(one)]
        sources = b"".join(_source(file) for file in sorted(files))
        return hashlib.sha256(numba.__version__.encode() + sources + code).digest()


class _CodeReader(pickle.Unpickler):
    """Reads compiled code without importing Numba's source of each NumPy function in it.

    Numba imports those modules, and SciPy with them, for globals that only its object mode uses.
    """

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if (module, name) != ("numba.core.environment", "_rebuild_env"):
            return found
        return lambda home, *rest: found("numba" if home.startswith("numba.") else home, *rest)


@functools.cache
def _source(file: str) -> bytes:
    return Path(file).read_bytes()


@functools.cache
def _warn_of_no_cache() -> None:
    warn(
        "No folder can be written to keep compiled code in, so every run compiles it again. "
        "To start faster, set the environment variable NUMBA_CACHE_DIR to a folder of your own."
    )
