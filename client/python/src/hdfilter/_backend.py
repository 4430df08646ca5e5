"""What the places that can filter have in common: this process, a server, or a relay to one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hdfilter._proto import Message
from hdfilter._report import ServerInfo

ProgressHook: TypeAlias = Callable[[float], object]


@dataclass
class Call:
    """A whole request. `header` is its serialized FilterHeader."""

    header: bytes
    # By field name, each array with the type that the header gives for it.
    tensors: dict[str, tuple[NDArray[Any], np.dtype[Any]]]
    output_shape: tuple[int, ...]
    output_type: np.dtype[Any]
    timeout: float | None
    threads: int | None


class Backend(Protocol):
    """Starts nothing before its first call. Threads may share one, but processes may not."""

    def filter(self, call: Call, on_progress: ProgressHook | None) -> tuple[NDArray[Any], Message]:
        """Returns the output and the report. An exception in `on_progress` stops the work."""

    def server_info(self) -> ServerInfo: ...

    def close(self) -> None:
        """Cancels the calls that still run. A later call starts afresh."""
