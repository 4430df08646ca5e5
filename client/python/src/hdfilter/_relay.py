"""Reaches servers from a forked process, through a new process that makes the calls.

gRPC's sockets, poller and locks are shared with the parent after a fork. A child that uses them can
hang, or exchange answers with its parent. So such a child never touches gRPC.

Each call has a socket of its own to the relay, which carries pickles: the call one way, and the
other way progress and then the outcome. Closing that socket cancels the call.
"""

import contextlib
import os
import pickle
import socket
import subprocess
import sys
import threading
import weakref
from typing import IO, Any

from numpy.typing import NDArray

from hdfilter import _proto
from hdfilter._backend import Backend, Call, ProgressHook
from hdfilter._errors import UnavailableError
from hdfilter._proto import Message
from hdfilter._report import ServerInfo
from hdfilter._settings import Settings

_START = "import sys, hdfilter._relay as relay; relay.serve(int(sys.argv[1]))"
_WAY_OUT = (
    "a forked process cannot use its parent's gRPC, and the process that was to call the server "
    'for it {}: start workers with multiprocessing\'s "spawn" or "forkserver" method'
)


class Relay:
    """The Backend of a process that has inherited gRPC."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._lock = threading.Lock()
        self._process: _Process | None = None

    def filter(self, call: Call, on_progress: ProgressHook | None) -> tuple[NDArray[Any], Message]:
        output, report = self._ask(call, on_progress)
        return output, _proto.parse("Report", report)

    def server_info(self) -> ServerInfo:
        info: ServerInfo = self._ask(None, None)
        return info

    def close(self) -> None:
        with self._lock:
            if self._process:
                self._process.stop()
            self._process = None

    def _ask(self, call: Call | None, on_progress: ProgressHook | None) -> Any:
        with self._lock:
            if self._process is None or not self._process.is_running():
                self._process = _Process()
            line = self._process.connect()
        with line, line.makefile("rb") as answers:
            # If the relay has ended, reading says so.
            with contextlib.suppress(ConnectionError):
                _send(line, (self._settings, call))
            while isinstance(answer := _receive(answers), float):
                if on_progress:
                    on_progress(answer)
        if isinstance(answer, Exception):
            raise answer
        return answer


class _Process:
    """Runs `serve` until `stop`, or until this process ends in any way."""

    def __init__(self) -> None:
        if getattr(sys, "frozen", False) or not sys.executable:
            raise UnavailableError(_WAY_OUT.format("has no Python to run on"))
        self._control, theirs = socket.socketpair()
        try:
            with theirs:
                self._popen = subprocess.Popen(
                    [sys.executable, "-c", _START, str(theirs.fileno())],
                    pass_fds=[theirs.fileno()],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                    # Ctrl-C at the terminal cancels a call, and must leave the relay for the next.
                    start_new_session=True,
                )
        except OSError as error:
            raise UnavailableError(_WAY_OUT.format(f"did not start ({error})")) from None
        self.stop = weakref.finalize(self, _stop, self._control, self._popen, os.getpid())

    def is_running(self) -> bool:
        return self._popen.poll() is None

    def connect(self) -> socket.socket:
        ours, theirs = socket.socketpair()
        ours.settimeout(None)
        with theirs, contextlib.suppress(ConnectionError):
            socket.send_fds(self._control, [b"."], [theirs.fileno()])
        return ours


def _stop(control: socket.socket, process: subprocess.Popen[bytes], owner: int) -> None:
    # A forked child leaves the relay to its parent.
    if os.getpid() == owner:
        with control, contextlib.suppress(OSError):
            control.shutdown(socket.SHUT_RDWR)
        process.wait()


def _send(line: socket.socket, value: object) -> None:
    with line.makefile("wb") as stream:
        pickle.dump(value, stream, pickle.HIGHEST_PROTOCOL)


def _receive(stream: IO[bytes]) -> Any:
    try:
        return pickle.load(stream)
    except (EOFError, ConnectionError, pickle.UnpicklingError):
        raise UnavailableError(_WAY_OUT.format("has ended")) from None


def serve(descriptor: int) -> None:
    """The relay's main function. Sockets for calls arrive on the socket `descriptor`."""
    from hdfilter._exchange import Remote

    backends: dict[Settings, Backend] = {}

    def answer(line: socket.socket) -> None:
        with line, line.makefile("rb") as requests, contextlib.suppress(ConnectionError):
            settings, call = _receive(requests)
            _send(line, _outcome(backends.setdefault(settings, Remote(settings)), call, line))

    control = _blocking(descriptor)
    while lines := socket.recv_fds(control, 1, 1)[1]:
        threading.Thread(target=answer, args=[_blocking(lines[0])], daemon=True).start()
    # The system closes the connections, which cancels the calls and ends a private server.
    os._exit(0)


def _blocking(descriptor: int) -> socket.socket:
    """The application's default timeout may have made the socket non-blocking."""
    adopted = socket.socket(fileno=descriptor)
    adopted.setblocking(True)
    return adopted


def _outcome(backend: Backend, call: Call | None, line: socket.socket) -> object:
    try:
        if call is None:
            return backend.server_info()
        output, report = backend.filter(call, lambda fraction: _send(line, fraction))
        return output, report.SerializeToString()
    except Exception as error:
        return error
