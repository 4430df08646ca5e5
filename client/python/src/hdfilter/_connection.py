"""Channels to the replicas, and the rules for retrying."""

import contextlib
import ctypes
import itertools
import math
import os
import random
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import grpc

from hdfilter import _descriptors
from hdfilter._errors import Error, error_for
from hdfilter._private_server import PrivateServer
from hdfilter._settings import Settings

T = TypeVar("T")

# Leaves the application's seeded generator alone, and differs between forked workers.
_random = random.SystemRandom()
# gRPC's clock overflows on much longer timeouts.
_FOREVER_SECONDS = 1e9
_CHANNEL_OPTIONS = {
    "grpc.lb_policy_name": "round_robin",
    # By default a new channel may take over a socket of another, even one from before a fork.
    "grpc.use_local_subchannel_pool": 1,
    # A report with the calibration of a cube can pass the default of 4 MiB.
    "grpc.max_receive_message_length": 64 << 20,
    # Calls are retried from the arrays, so gRPC need not keep what was sent.
    "grpc.enable_retries": 0,
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 2_000,
    "grpc.dns_min_time_between_resolutions_ms": 1_000,
    # Notices a server that vanished without closing the connection.
    "grpc.keepalive_time_ms": 30_000,
    "grpc.http2.max_pings_without_data": 0,
}


class Connection:
    """Connects at the first call. Safe to share between threads."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._lock = threading.RLock()
        self._channels: list[tuple[str, grpc.Channel]] = []
        self._server: PrivateServer | None = None
        self._turns = itertools.count(_random.randrange(1 << 30))
        _connections.add(self)

    def close(self) -> None:
        with self._lock:
            for _, channel in self._channels:
                channel.close()
            if self._server:
                self._server.stop()
            self._channels, self._server = [], None

    def call(self, attempt: Callable[..., T], timeout: float | None) -> T:
        """Runs `attempt(channel, timeout=, metadata=)` on one replica after another."""
        channels = self._open()
        metadata = self.settings.metadata()
        deadline = time.monotonic() + (timeout or math.inf)
        first = next(self._turns)
        for tried in itertools.count(1):
            name, channel = channels[(first + tried) % len(channels)]
            left = deadline - time.monotonic()
            try:
                return attempt(
                    channel, timeout=left if left < _FOREVER_SECONDS else None, metadata=metadata
                )
            except grpc.RpcError as error:
                rounds, within_round = divmod(tried, len(channels))
                pause = 0 if within_round else _backoff_seconds(rounds)
                spent = rounds == self.settings.rounds or time.monotonic() + pause >= deadline
                if spent or not _is_retryable(error, private=self.settings.server is None):
                    failure = _explain(error, name)
                    break
            if pause:
                _wait(channel, pause)
        # Raised out here, it has no gRPC call for its context, which Dask could not pickle.
        raise failure

    def _open(self) -> list[tuple[str, grpc.Channel]]:
        with self._lock:
            if self._server and not self._server.is_running():
                self.close()
            if self._channels:
                return self._channels
            if self.settings.server is None:
                self._server = PrivateServer(self.settings.threads)
                channel = _open_channel(self._server.address, Settings())
                self._channels = [("the private server", channel)]
            else:
                self._channels = [
                    (f"the server at {address}", _open_channel(address, self.settings))
                    for address in self.settings.server
                ]
            return self._channels


_connections: weakref.WeakSet[Connection] = weakref.WeakSet()


def _abandon_channels() -> None:
    """A forked child must never destroy a channel: that would shut down its parent's socket."""
    for connection in _connections:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(connection))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_abandon_channels)
    _descriptors.guard_forks()


def _open_channel(address: str, settings: Settings) -> grpc.Channel:
    options: list[tuple[str, Any]] = list(_CHANNEL_OPTIONS.items())
    certificates = settings.certificates()
    if certificates is None:
        return grpc.insecure_channel(address, options)
    if settings.tls_server_name:
        options.append(("grpc.ssl_target_name_override", settings.tls_server_name))
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(*certificates), options)


def _backoff_seconds(rounds: int) -> float:
    """The jitter keeps clients that were refused together from returning together."""
    return min(0.05 * 2.0 ** min(rounds, 10), 5) * _random.uniform(0.6, 1.4)


def _wait(channel: grpc.Channel, seconds: float) -> None:
    """Older gRPC takes up to 5 s to reconnect unless a call waits on the channel meanwhile."""
    end = time.monotonic() + seconds
    check: Any = channel.unary_unary("/grpc.health.v1.Health/Check")
    with contextlib.suppress(grpc.RpcError):
        check(b"", timeout=seconds, wait_for_ready=True)
    time.sleep(max(end - time.monotonic(), 0))


def _is_retryable(error: Any, private: bool) -> bool:
    """A busy server asks for a retry. One that can never fit the request does not."""
    if error.code() == grpc.StatusCode.RESOURCE_EXHAUSTED:
        return int(dict(error.trailing_metadata() or ()).get("grpc-retry-pushback-ms", -1)) >= 0
    # Nothing brings a private server back before the next call.
    return not private and bool(error.code() == grpc.StatusCode.UNAVAILABLE)


def _explain(error: Any, server: str) -> Error:
    """gRPC's own words for a failed connection say neither which nor what to do."""
    code, message = error.code().name, error.details()
    if code == "UNAVAILABLE":
        message = (
            f"{server} is unavailable: check that it runs, and the address and TLS settings "
            f"({message})"
        )
    elif code == "DEADLINE_EXCEEDED":
        message = f"{server} did not finish within the timeout ({message})"
    return error_for(code, message)
