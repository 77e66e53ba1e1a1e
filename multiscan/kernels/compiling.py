"""How kernels are compiled, cached and run over the rows of a chunk."""

import hashlib
import re
import threading
import types
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numba
import numpy as np

from multiscan.fingerprint import fingerprint

#: Lets LLVM vectorise sums and maxima. It deletes NaN checks, so only for loops that see no NaN.
VECTORISE = {"reassoc", "contract", "nnan", "nsz"}
#: Lets LLVM vectorise sums, and keeps NaN checks.
REORDER = {"reassoc", "contract"}

# NumPy holds the GIL through a gufunc call of up to this many rows.
GUFUNC_MIN_ROWS = 500

#: The type code and the number of axes of each argument's rows.
Layout: TypeAlias = tuple[tuple[str, int], ...]

_COMPILING = threading.RLock()
_IMPORT = re.compile(r"^from multiscan\.kernels(\.\w+| import \([^)]*| import .*)", re.MULTILINE)


def _sources(path: Path, found: set[Path]) -> set[Path]:
    """A kernel file and those it imports: Numba checks only the first for changes."""
    if path in found:
        return found
    found.add(path)
    # A file that an upgrade has removed stays in the set, and so counts as changed.
    with suppress(OSError):
        text = path.read_text(encoding="utf-8")
        if "from multiscan.constants" in text:
            found.add(path.parents[1] / "constants.py")
        for statement in _IMPORT.findall(text):
            for name in re.findall(r"(?:\.|import|,)[\s(]*(\w+)", statement):
                _sources(path.with_stem(name), found)
    return found


def inner(*, fastmath: set[str] | None = None, allocates: bool = False) -> Callable[..., Any]:
    """Compile a function that only other kernels call.

    One that allocates nothing runs without reference counts, which cost more than a short loop.
    One that returns an array, even a view, needs them: it counts as one that ``allocates``.
    """
    return numba.njit(  # type: ignore[no-any-return, call-overload]
        fastmath=fastmath or False,
        error_model="numpy",
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=allocates,
    )


class RowKernel:
    """A function of one series, called with a row for each series in every argument.

    An argument with one row, or a plain number, is shared by all series. The last ``n_outputs``
    arguments are filled in place. Many rows run through a gufunc and few run one by one, so that
    both release the GIL. Each is compiled when first needed.
    """

    def __init__(self, function: Callable[..., None], n_outputs: int) -> None:
        self._function = function
        self._n_outputs = n_outputs
        self._compiled: dict[tuple[Any, ...], Any] = {}
        self.__doc__ = function.__doc__

    def __call__(self, *arguments: Any) -> None:
        arrays = [np.ascontiguousarray(argument) for argument in arguments]
        layout = tuple((array.dtype.char, array.ndim - 1) for array in arrays)
        n_rows = len(arrays[-1])
        if n_rows > GUFUNC_MIN_ROWS:
            # Vector lanes past the end of a loop can set floating-point flags.
            with np.errstate(all="ignore"):
                self._get(self._build_gufunc, layout)(*arrays)
        elif n_rows:
            kernel = self._get(self._build_direct, layout)
            rows = [array if len(array) > 1 else [array[0]] * n_rows for array in arrays]
            for row in zip(*rows, strict=True):
                kernel(*row)

    def _get(self, build: Callable[..., Any], layout: Layout) -> Any:
        key = (build.__name__, layout)
        if key not in self._compiled:
            with _COMPILING:
                if key not in self._compiled:
                    self._compiled[key] = self._compile(build, layout)
        return self._compiled[key]

    def _compile(self, build: Callable[..., Any], layout: Layout) -> Any:
        code = self._function.__code__
        source = fingerprint(_sources(Path(code.co_filename), set()))

        def attempt(cache: bool) -> Any:
            # The name picks the cache file. With one signature a file, processes that fill the
            # cache at the same time cannot mix up each other's code.
            function = types.FunctionType(code, self._function.__globals__)
            function.__qualname__ = f"{code.co_name}_{_digest(source, layout, build.__name__)}"
            return build(function, layout, cache)

        try:
            return attempt(source is not None)
        except Exception:  # No folder to write to, or a damaged cache: a real fault raises again.
            return attempt(False)

    def _signature(self, layout: Layout) -> Any:
        n_inputs = len(layout) - self._n_outputs
        scalars = [numba.from_dtype(np.dtype(name)) for name, _ in layout]
        arguments = (
            numba.types.Array(scalar, ndim, "C", readonly=place < n_inputs) if ndim else scalar
            for place, (scalar, (_, ndim)) in enumerate(zip(scalars, layout, strict=True))
        )
        return numba.void(*arguments)

    def _build_direct(self, function: Any, layout: Layout, cache: bool) -> Any:
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        return numba.njit(self._signature(layout), cache=cache, **options)(function)

    def _build_gufunc(self, function: Any, layout: Layout, cache: bool) -> Any:
        core_dims = ",".join(
            "(" + ",".join(f"d{place}_{axis}" for axis in range(ndim)) + ")"
            for place, (_, ndim) in enumerate(layout)
        )
        # Numba cannot size an output that no input describes, so outputs are writable inputs.
        outputs = tuple(range(len(layout) - self._n_outputs, len(layout)))
        gufunc = numba.guvectorize(core_dims, cache=cache, writable_args=outputs)(function)
        kernel = gufunc.gufunc_builder.add(self._signature(layout))
        # The loop over rows is cached apart from the kernel, whose symbol differs between
        # processes. A loop with another's kernel would crash (numba#4807), so the symbol names it.
        function.__qualname__ += f"_{_digest(kernel.fndesc.mangled_name)}"
        return gufunc.build_ufunc().ufunc


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def row_kernel(n_outputs: int = 1) -> Callable[[Callable[..., None]], RowKernel]:
    """Turn a function of one series into a :class:`RowKernel`."""
    return lambda function: RowKernel(function, n_outputs)
