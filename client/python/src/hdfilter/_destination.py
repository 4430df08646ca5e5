"""Chooses the backend for a call's settings."""

from __future__ import annotations

import functools
import os
from typing import Any

from hdfilter import _fork, _native
from hdfilter._backend import Backend
from hdfilter._in_process import InProcess
from hdfilter._settings import Settings


class Destination:
    """Where calls go. A process that gets one by a fork or a pickle opens its own backend."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._backends: dict[int, Backend] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Destination, (self.settings,)

    @property
    def backend(self) -> Backend:
        process = os.getpid()
        return self._backends.get(process) or self._backends.setdefault(process, self._open())

    def heeds(self, threads: int) -> bool:
        """Whether a call's own limit on threads holds here. A server has one for all calls."""
        private = self.settings.server is None and self.settings.threads == threads
        return private or isinstance(self.backend, InProcess)

    def close(self) -> None:
        if backend := self._backends.get(os.getpid()):
            backend.close()

    def _open(self) -> Backend:
        if self.settings.server is None and (library := _native.find()):
            return InProcess(library, self.settings)
        # These are imported late, since gRPC takes longer to load than most calls take to run.
        if _fork.inherits_grpc:
            from hdfilter._relay import Relay

            return Relay(self.settings)
        from hdfilter._exchange import Remote

        return Remote(self.settings)


@functools.cache
def shared_destination(settings: Settings) -> Destination:
    """The one for `settings`, which stays open."""
    return Destination(settings)


def worker_destination(settings: Settings) -> Destination:
    """For settings that came from another process. This one's variables fill their gaps."""
    return shared_destination(settings.with_environment())
