"""Filters in this process, with the core that the package holds."""

import math
import os
import re
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hdfilter import _fork, _native, _proto, _tensors
from hdfilter._backend import Call, ProgressHook
from hdfilter._errors import InvalidArgumentError, error_for
from hdfilter._proto import Message
from hdfilter._report import Limits, ServerInfo
from hdfilter._settings import Settings

# Python heeds no signal while it is inside the library. So a call that needs more operations than
# this, at most about a second of one core, starts again on another thread while the caller watches.
# That costs up to a millisecond, which a photograph's call should be spared.
_MOST_UNWATCHED_WORK = 3e10
_WATCH_SECONDS = 0.05
_OK, _TOO_MUCH_WORK = 0, 11
_FAILURES = {1: "CANCELLED", 3: "INVALID_ARGUMENT", 4: "DEADLINE_EXCEEDED", 8: "RESOURCE_EXHAUSTED"}


class InProcess:
    """The Backend for calls that name no server."""

    def __init__(self, path: str, settings: Settings) -> None:
        self._library = _native.load(path)
        self._cores, memory = _native.resources(self._library)
        self._threads = min(settings.threads or self._cores, self._cores)
        self._budget = _memory_budget() or memory
        self._watched: dict[int, _native.Call] = {}

    def filter(self, call: Call, on_progress: ProgressHook | None) -> tuple[NDArray[Any], Message]:
        output = np.empty(call.output_shape, call.output_type)
        native = _native.Call(
            call.header,
            len(call.header),
            output=output.ctypes.data,
            output_bytes=output.nbytes,
            memory_budget_bytes=self._budget,
            timeout_seconds=call.timeout or math.inf,
            most_work=_MOST_UNWATCHED_WORK,
            threads=min(call.threads or self._threads, self._cores),
            forked=_fork.is_child,
        )
        # Whichever thread runs the call keeps its memory alive.
        native.arrays = [output]
        for name, (tensor, wire) in call.tensors.items():
            native.arrays.append(samples := _tensors.contiguous(tensor, wire))
            setattr(native, name, samples.ctypes.data)
        code, answer = _native.run(self._library, native)
        if code == _TOO_MUCH_WORK:
            native.most_work = math.inf
            code, answer = self._run_watched(native, on_progress)
        if code != _OK:
            raise error_for(_FAILURES.get(code, "INTERNAL"), answer.decode(errors="replace"))
        return output, _proto.parse("Report", answer)

    def server_info(self) -> ServerInfo:
        return ServerInfo(
            version=self._library.HdfilterVersion().decode(),
            instruction_set=self._library.HdfilterInstructionSet().decode(),
            threads=self._threads,
            limits=Limits(
                max_unary_bytes=0,
                max_chunk_bytes=0,
                memory_budget_bytes=self._budget,
                max_queued_jobs=0,
                max_work=math.inf,
            ),
        )

    def close(self) -> None:
        for native in self._watched.copy().values():
            native.cancelled = True

    def _run_watched(
        self, native: _native.Call, on_progress: ProgressHook | None
    ) -> tuple[int, bytes]:
        outcome: list[tuple[int, bytes]] = []
        # An interrupted Thread.join can take a running thread for finished, and an Event cannot.
        done = threading.Event()

        def run() -> None:
            try:
                outcome.append(_native.run(self._library, native))
            finally:
                done.set()

        self._watched[id(native)] = native
        thread = threading.Thread(target=run, name="hdfilter")
        try:
            thread.start()
            while not done.wait(_WATCH_SECONDS):
                if on_progress:
                    on_progress(native.fraction)
        finally:
            # After Ctrl-C or an exception in on_progress, this stops the work.
            native.cancelled = True
            del self._watched[id(native)]
            if thread.is_alive():
                done.wait()
        return outcome[0]


def _memory_budget() -> int | None:
    """HDFILTER_MEMORY_BUDGET in bytes. As for the server, 1kB is 1000 and 1KiB is 1024."""
    text = os.environ.get("HDFILTER_MEMORY_BUDGET")
    if not text:
        return None
    size = re.fullmatch(r"\s*(\d{1,18})\s*(?:([kmgtpe])(i?))?b?\s*", text.lower())
    if size is None or int(size[1]) == 0:
        raise InvalidArgumentError(f"HDFILTER_MEMORY_BUDGET is {text!r}: give a size such as 8GiB")
    unit: int = (1024 if size[3] else 1000) ** " kmgtpe".index(size[2] or " ")
    return min(int(size[1]) * unit, 1 << 60)
