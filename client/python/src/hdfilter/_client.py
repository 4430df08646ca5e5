"""Filters NumPy arrays."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hdfilter._arrays import Arrays
from hdfilter._backend import ProgressHook
from hdfilter._destination import Destination, shared_destination
from hdfilter._filters import Filters
from hdfilter._labels import Origin, attach
from hdfilter._pictures import Picture, to_pil
from hdfilter._report import Report, ServerInfo, from_message
from hdfilter._request import Request, filter_tensors
from hdfilter._settings import File, Settings
from hdfilter._tensors import Tensors, restore_axes

if TYPE_CHECKING:
    from typing_extensions import Self

THREADS_UNHEEDED = "threads has no effect on a server, which has its own --threads"


@dataclass(frozen=True, eq=False)
class Result:
    """The filtered array, with the image's axes and mask, and the report.

    Of a batch, `reports` has each picture's report, and `report` is that with the largest error.
    """

    array: NDArray[Any]
    report: Report
    _labels: Origin = field(default=None, repr=False)
    reports: tuple[Report, ...] = field(default=(), repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is None:  # NumPy 1 knows only True and False.
            return np.asarray(self.array, dtype)
        return np.array(self.array, dtype, copy=copy)

    def to_xarray(self) -> Any:
        """The array with the dimensions, coordinates and attributes of the image, a DataArray."""
        return attach(self._labels, self.array)

    def to_pil(self) -> Any:
        """The array as a PIL image. That of a PIL image has its mode, profile and other `info`."""
        array = np.atleast_3d(self.array)
        axes = [axis for axis in (2, 0, 1) if array.shape[axis] == self.report.channels]
        if self.reports or len(self.report.shape) != 2 or array.ndim > 3 or not axes:
            raise TypeError(f"the result of shape {self.shape} is not one picture")
        picture = self._labels if isinstance(self._labels, Picture) else None
        return to_pil(np.moveaxis(array, axes[0], -1), picture)


def least_accurate(reports: Sequence[Report]) -> Report:
    return max(reports, key=lambda report: report.error.rmse)


class SharedClients(Filters[Result]):
    """Keeps a connection to each server that a call names."""

    def _destination_for(self, server: Any, threads: int | None) -> Destination:
        if isinstance(server, Client):
            return server._destination
        if server is None and not os.environ.get("HDFILTER_SERVER"):
            variables = os.environ.get("HDFILTER_TIMEOUT"), os.environ.get("HDFILTER_THREADS")
            return _local_destination(threads, variables)
        return shared_destination(settings_for(server))

    def _run(
        self, request: Request, tensors: Tensors, options: Mapping[str, Any], labels: Origin
    ) -> tuple[Result, Iterable[str]]:
        destination = self._destination_for(options.get("server"), request.threads)
        if request.threads and not destination.heeds(request.threads):
            request.advice.append(THREADS_UNHEEDED)
        progress = options.get("progress")
        if progress and not callable(progress):
            with _progress_bar() as show:
                output, message = filter_tensors(destination, request, tensors, show)
        else:
            hook = progress if callable(progress) else None
            output, message = filter_tensors(destination, request, tensors, hook)
        report = from_message(Report, message)
        return Result(restore_axes(output, request.channel_axis), report, labels), report.warnings

    def _run_batch(
        self, request: Request, arrays: Arrays, progress: Any
    ) -> tuple[Result, Iterable[str]]:
        if not progress or callable(progress):
            return super()._run_batch(request, arrays, progress)
        with _progress_bar() as show:
            return super()._run_batch(request, arrays, show)

    def _stack(self, results: Sequence[Result], axis: int, labels: Origin) -> Result:
        arrays = [result.array for result in results]
        stack: Any = np.ma.stack if isinstance(arrays[0], np.ma.MaskedArray) else np.stack
        reports = tuple(result.report for result in results)
        return Result(stack(arrays, axis), least_accurate(reports), labels, reports)


class Client(SharedClients):
    """A connection to one server or to several replicas. Threads may share it.

    It connects at the first call, and again in a process that gets it by a fork or a pickle. As in
    the CLI, an argument that is left out is read from its variable: HDFILTER_SERVER,
    HDFILTER_TLS_CA and so on.

    Args:
        server: HOST:PORT or unix:PATH, or a list of them. Calls spread over all, and over every
            address of a name. Without one, the filters run in this process.
        timeout: Seconds for each call, its retries included.
        retries: Further tries if the servers are away or busy.
        threads: The most for each call if there is no server. By default, all cores.
        tls: Use TLS and trust the usual CAs. The next four imply it.
        tls_ca: Trust the CA in this file.
        tls_server_name: The name in the server's certificate.
        client_cert: A certificate for mutual TLS.
        client_key: Its private key.
        token_file: Send the bearer token in this file.
    """

    def __init__(
        self,
        server: str | Sequence[str] | None = None,
        *,
        timeout: float | None = None,
        retries: int | None = None,
        threads: int | None = None,
        tls: bool | None = None,
        tls_ca: File | None = None,
        tls_server_name: str | None = None,
        client_cert: File | None = None,
        client_key: File | None = None,
        token_file: File | None = None,
    ) -> None:
        settings = Settings(
            server=_addresses(server),
            timeout=timeout,
            retries=retries,
            threads=threads,
            tls=tls,
            tls_ca=tls_ca,
            tls_server_name=tls_server_name,
            client_cert=client_cert,
            client_key=client_key,
            token_file=token_file,
        )
        self._destination = Destination(settings.with_environment())

    def server_info(self) -> ServerInfo:
        """Asks one of the replicas for its version, threads and limits."""
        return self._destination.backend.server_info()

    def close(self) -> None:
        """Cancels the calls that still run, and stops a private server."""
        self._destination.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _destination_for(self, server: Any, threads: int | None) -> Destination:
        if server is not None:
            raise TypeError("a Client's filters take no server: give it to the Client")
        return self._destination


def settings_for(server: str | Sequence[str] | Client | None) -> Settings:
    """What the keyword `server` stands for."""
    if isinstance(server, Client):
        return server._destination.settings
    return Settings(_addresses(server)).with_environment()


@functools.cache
def _local_destination(threads: int | None, variables: object) -> Destination:
    """Saves small calls reading every variable. `variables` are those that matter here."""
    return shared_destination(Settings(threads=threads).with_environment())


def _addresses(server: str | Sequence[str] | None) -> tuple[str, ...] | None:
    if server is None:
        return None
    return (server,) if isinstance(server, str) else tuple(server)


@contextlib.contextmanager
def _progress_bar() -> Iterator[ProgressHook]:
    def show(fraction: float) -> None:
        bar = "#" * int(30 * fraction)
        print(f"\rhdfilter [{bar:30}] {fraction:4.0%}", end="", file=sys.stderr, flush=True)

    show(0)
    try:
        yield show
    finally:
        print(file=sys.stderr)
