"""The calls to a server."""

import functools
from collections.abc import Iterator
from typing import Any

import grpc
import numpy as np
from numpy.typing import NDArray

from hdfilter import _proto, _tensors
from hdfilter._backend import Call, ProgressHook
from hdfilter._connection import Connection
from hdfilter._errors import Error
from hdfilter._proto import Message
from hdfilter._report import ServerInfo, from_message
from hdfilter._settings import Settings

_QUERY_TIMEOUT_SECONDS = 30


class Remote:
    """The Backend for named servers, and for a private one."""

    def __init__(self, settings: Settings) -> None:
        self._connection = Connection(settings)

    def filter(self, call: Call, on_progress: ProgressHook | None) -> tuple[NDArray[Any], Message]:
        output = np.empty(call.output_shape, call.output_type.newbyteorder("<"))
        attempt = functools.partial(_stream, call, output, on_progress)
        report = self._connection.call(attempt, call.timeout)
        return output.astype(call.output_type, copy=False), report

    def server_info(self) -> ServerInfo:
        def attempt(channel: grpc.Channel, **call_options: Any) -> Any:
            method: Any = channel.unary_unary(_proto.SERVICE + "GetServerInfo")
            return method(b"", **call_options)

        timeout = self._connection.settings.time_allowed(None) or _QUERY_TIMEOUT_SECONDS
        answer = self._connection.call(attempt, timeout)
        return from_message(ServerInfo, _proto.parse("GetServerInfoResponse", answer))

    def close(self) -> None:
        self._connection.close()


def _messages(call: Call) -> Iterator[bytes]:
    header = _proto.parse("FilterHeader", call.header)
    yield _proto.message("FilterStreamRequest", header=header).SerializeToString()
    for tensor, wire in call.tensors.values():
        for chunk in _tensors.chunks(tensor, wire):
            yield _proto.message("FilterStreamRequest", chunk=chunk).SerializeToString()


def _stream(
    call: Call,
    output: NDArray[Any],
    on_progress: ProgressHook | None,
    channel: grpc.Channel,
    **call_options: Any,
) -> Message:
    """Fills `output` and returns the report."""
    target = output.reshape(-1).view(np.uint8)
    received = 0
    report = None
    method: Any = channel.stream_stream(_proto.SERVICE + "FilterStream")
    responses = method(_messages(call), **call_options)
    try:
        for serialized in responses:
            response = _proto.parse("FilterStreamResponse", serialized)
            match response.WhichOneof("part"):
                case "progress" if on_progress:
                    on_progress(response.progress.fraction)
                case "chunk":
                    chunk = np.frombuffer(response.chunk, np.uint8)
                    if received + chunk.size <= target.size:
                        target[received : received + chunk.size] = chunk
                    received += chunk.size
                case "report":
                    report = response.report
    finally:
        # After Ctrl-C or an exception in on_progress, this stops the server's work.
        responses.cancel()
    if report is None or received != target.size:
        raise Error(f"the server's answer is broken: it has {received} of {target.size} bytes")
    return report
