"""An hdfilter-server for this process alone, for a package that came without the core."""

import contextlib
import os
import platform
import shutil
import subprocess
import tempfile
import threading
import weakref
from typing import IO

from hdfilter._errors import UnavailableError

_PROGRAM = "hdfilter-server"
# A Unix socket's whole path must fit in about 100 bytes.
_LONGEST_FOLDER = 70
# Runs a command until standard input has a line or ends, as it does however Python dies. Then
# removes the folder $0.
_SUPERVISOR = '"$@" & exec 2>/dev/null; read -r line; kill -KILL $!; wait; rm -rf "$0"'
_NOTHING_TO_FILTER_WITH = """\
hdfilter was installed without its core, which pip could not compile here. Do one of these:
  - Install a wheel that holds the core, if you have one for this system.
  - Install a C++20 compiler, and then hdfilter again with -v --force-reinstall --no-cache-dir.
    pip downloads the sources of the libraries that are missing. For the compiler:
    {compiler}
  - Give the address of a server, as an argument or in HDFILTER_SERVER."""
_ON_LINUX = (
    "\n  - Put hdfilter-server on the PATH. `./dev build` in hdfilter's repository makes one."
)
# By the package manager that the system has.
_LINUX_COMPILERS = {
    "apt-get": "sudo apt-get install g++",
    "dnf": "sudo dnf install gcc-c++",
    "pacman": "sudo pacman -S gcc",
    "zypper": "sudo zypper install gcc-c++",
    "apk": "sudo apk add g++",
}
# Every thread of the application may have a call waiting.
_QUEUED_JOBS = 100_000


class PrivateServer:
    """Listens on a Unix socket that only this user can reach, until `stop` or Python's exit."""

    def __init__(self, threads: int | None) -> None:
        program = shutil.which(_PROGRAM)
        if program is None:
            raise UnavailableError(_advice(platform.system()))
        fits = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_FOLDER
        folder = tempfile.mkdtemp(prefix="hdfilter-", dir=None if fits else "/tmp")
        self.address = f"unix:{folder}/socket"
        flags = [f"--listen={self.address}", f"--threads={threads or 0}", "--metrics-listen=off"]
        flags += ["--max-work=inf", "--idle-timeout=inf", f"--max-queued-jobs={_QUEUED_JOBS}"]
        process = subprocess.Popen(
            ["/bin/sh", "-c", _SUPERVISOR, folder, program, *flags],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env={name: value for name, value in os.environ.items() if _is_inherited(name)},
            # Ctrl-C at the terminal cancels a call, and must leave the server for the next.
            start_new_session=True,
        )
        self.stop = weakref.finalize(self, _stop, process, os.getpid())

        assert process.stderr is not None
        log = b""
        for line in process.stderr:
            if b'"event":"listening"' in line:
                break
            log += line
        else:
            self.stop()
            process.stderr.close()
            raise UnavailableError(f"{program} did not start: {log.decode(errors='replace')}")
        self._reader = threading.Thread(target=_discard, args=[process.stderr], daemon=True)
        self._reader.start()

    def is_running(self) -> bool:
        return self._reader.is_alive()


def _advice(system: str) -> str:
    if system == "Darwin":
        return _NOTHING_TO_FILTER_WITH.format(compiler="xcode-select --install")
    if system == "Windows":
        tools = 'Visual Studio\'s Build Tools, with "Desktop development with C++"'
        return _NOTHING_TO_FILTER_WITH.format(compiler=tools)
    folders = "/usr/bin:/sbin"
    known = (text for tool, text in _LINUX_COMPILERS.items() if shutil.which(tool, path=folders))
    compiler = next(known, "g++ 12 or later, from the system's packages")
    return _NOTHING_TO_FILTER_WITH.format(compiler=compiler) + _ON_LINUX


def _is_inherited(variable: str) -> bool:
    """The server reads every flag from the environment, where they may be meant for another."""
    return variable == "HDFILTER_MEMORY_BUDGET" or not variable.startswith("HDFILTER_")


def _discard(log: IO[bytes]) -> None:
    with log:
        while log.read(1 << 16):
            pass


def _stop(process: subprocess.Popen[bytes], owner: int) -> None:
    assert process.stdin is not None
    # A forked child leaves the server to its parent.
    if os.getpid() == owner:
        with contextlib.suppress(BrokenPipeError), process.stdin:
            process.stdin.write(b"\n")
        process.wait()
