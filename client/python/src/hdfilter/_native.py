"""Loads the core's library, whose C interface is in native/module.cc."""

import ctypes
import functools
import os
import sys
from pathlib import Path

from hdfilter._errors import UnavailableError

_FILE = "libhdfilter.dll" if sys.platform == "win32" else "libhdfilter.so"


class Call(ctypes.Structure):
    _fields_ = (
        ("header", ctypes.c_char_p),
        ("header_bytes", ctypes.c_size_t),
        ("input", ctypes.c_void_p),
        ("guide", ctypes.c_void_p),
        ("extra_guide", ctypes.c_void_p),
        ("weights", ctypes.c_void_p),
        ("noise_map", ctypes.c_void_p),
        ("output", ctypes.c_void_p),
        ("output_bytes", ctypes.c_size_t),
        ("memory_budget_bytes", ctypes.c_size_t),
        ("timeout_seconds", ctypes.c_double),
        ("most_work", ctypes.c_double),
        ("threads", ctypes.c_int),
        ("forked", ctypes.c_bool),
        ("cancelled", ctypes.c_bool),
        ("fraction", ctypes.c_double),
        ("answer", ctypes.POINTER(ctypes.c_char)),
        ("answer_bytes", ctypes.c_size_t),
    )


def find() -> str | None:
    """The library's path, unless the package came without one or HDFILTER_CORE is "off"."""
    if named := os.environ.get("HDFILTER_CORE"):
        return None if named == "off" else named
    # An editable installation has two folders: the sources, and what was built.
    paths = (Path(folder, _FILE) for folder in sys.modules["hdfilter"].__path__)
    return next((str(path) for path in paths if path.exists()), None)


@functools.cache
def load(path: str) -> ctypes.CDLL:
    """Its functions release the GIL while they run."""
    try:
        library = ctypes.CDLL(path)
    except OSError as error:
        raise UnavailableError(
            f"cannot load hdfilter's core ({error}): install the package again, or name a server"
        ) from None
    library.HdfilterFilter.argtypes = library.HdfilterRelease.argtypes = [ctypes.POINTER(Call)]
    library.HdfilterVersion.restype = library.HdfilterInstructionSet.restype = ctypes.c_char_p
    return library


def resources(library: ctypes.CDLL) -> tuple[int, int]:
    """The cores and the bytes of memory that this process may use."""
    cores, memory = ctypes.c_int(), ctypes.c_size_t()
    library.HdfilterResources(ctypes.byref(cores), ctypes.byref(memory))
    return cores.value, memory.value


def run(library: ctypes.CDLL, call: Call) -> tuple[int, bytes]:
    """Returns the number of a gRPC status, and the serialized report or the error's text."""
    try:
        return library.HdfilterFilter(call), call.answer[: call.answer_bytes]
    finally:
        library.HdfilterRelease(call)
