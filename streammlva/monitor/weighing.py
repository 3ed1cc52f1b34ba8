"""How much memory an object holds, found by following its references; and giving it back."""

import contextlib
import ctypes
import gc
import sys
from collections.abc import Generator, Iterable
from types import BuiltinFunctionType, FunctionType, ModuleType

import numpy as np

# These lead to the whole program.
_SHARED = (type, ModuleType, FunctionType, BuiltinFunctionType)
# About 0.2 ms of work.
_OBJECTS_AT_ONCE = 200


def release_free_memory() -> None:
    """glibc keeps what large temporary arrays have used, until it is told to give that back."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # other systems
        ctypes.CDLL(None).malloc_trim(0)


def weigh(root: object, shared: Iterable[object] = ()) -> Generator[None, None, int]:
    """Returns the bytes that `root` reaches, but not through `shared`. It pauses at each yield."""
    seen, waiting, size = {id(each) for each in (root, *shared)}, [root], 0
    while waiting:
        for _ in range(_OBJECTS_AT_ONCE):
            if not waiting:
                return size
            item = waiting.pop()
            # An array counts its data only if it owns them. A view keeps all of its base alive.
            size += sys.getsizeof(item, 0)
            for part in [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item):
                if id(part) not in seen and not isinstance(part, _SHARED):
                    seen.add(id(part))
                    waiting.append(part)
        yield
    return size
