"""Where the server is, and how to reach it."""

from __future__ import annotations

import operator
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from hdfilter._errors import InvalidArgumentError

File: TypeAlias = str | os.PathLike[str]

_DEFAULT_RETRIES = 6
_URLS = ("http://", "https://")
_SWITCH = {"1": True, "true": True, "yes": True, "on": True}
_SWITCH |= {"0": False, "false": False, "no": False, "off": False}
# How to read the variable of each setting that is not text.
_PARSERS: dict[str, Callable[[str], Any]] = {
    "server": lambda text: (text,),
    "timeout": float,
    "retries": int,
    "threads": int,
    "tls": lambda text: _SWITCH[text.lower()],
}


@dataclass(frozen=True)
class Settings:
    """Client's arguments. It names files but holds no secret, so it may travel to Dask workers."""

    server: tuple[str, ...] | None = None
    timeout: float | None = None
    retries: int | None = None
    threads: int | None = None
    tls: bool | None = None
    tls_ca: File | None = None
    tls_server_name: str | None = None
    client_cert: File | None = None
    client_key: File | None = None
    token_file: File | None = None

    def __post_init__(self) -> None:
        if self.server == ():
            raise InvalidArgumentError("server is an empty list: give at least one address")
        for address in self.server or ():
            if not isinstance(address, str) or not address or address.startswith(_URLS):
                raise InvalidArgumentError(
                    f"the server's address is {address!r}: it must be HOST:PORT or unix:PATH"
                )
        if self.retries is not None and self.retries < 0:
            raise InvalidArgumentError(f"retries is {self.retries}: it must be 0 or more")
        if self.server is None:
            check_threads(self.threads)

    def with_environment(self) -> Settings:
        """Takes what is unset from HDFILTER_SERVER, HDFILTER_TLS_CA and so on."""
        found = {}
        for name, value in vars(self).items():
            variable = f"HDFILTER_{name.upper()}"
            if value is None and (text := os.environ.get(variable)):
                try:
                    found[name] = _PARSERS.get(name, str)(text)
                except (KeyError, ValueError):
                    raise InvalidArgumentError(
                        f"{variable} is {text!r}, which is no value for {name}"
                    ) from None
        return replace(self, **found)

    @property
    def rounds(self) -> int:
        """How often each address is tried."""
        return 1 + (_DEFAULT_RETRIES if self.retries is None else self.retries)

    def time_allowed(self, timeout: float | None) -> float | None:
        """The seconds for a call that has its own `timeout`, or none."""
        timeout = self.timeout if timeout is None else timeout
        if timeout is not None and not timeout > 0:
            raise InvalidArgumentError(f"timeout is {timeout}: it must be above 0 seconds")
        return timeout

    def certificates(self) -> tuple[bytes | None, ...] | None:
        """The CA, the key and the certificate, each if it is given. None without TLS."""
        if (self.client_cert is None) != (self.client_key is None):
            raise InvalidArgumentError("client_cert and client_key must be given together")
        if not (self.tls or self.tls_ca or self.tls_server_name or self.client_cert):
            return None
        return self._pem("tls_ca"), self._pem("client_key"), self._pem("client_cert")

    def metadata(self) -> tuple[tuple[str, str], ...]:
        if self.token_file is None or self.server is None:
            return ()
        token = self._read("token_file").decode("utf-8-sig", "replace").strip()
        if not (token and token.isascii() and token.isprintable()):
            raise InvalidArgumentError(
                f"token_file {self.token_file} must hold one line of printable ASCII"
            )
        return (("authorization", f"Bearer {token}"),)

    def _pem(self, name: str) -> bytes | None:
        if getattr(self, name) is None:
            return None
        content = self._read(name)
        if b"-----BEGIN" not in content:
            raise InvalidArgumentError(f"{name} {getattr(self, name)} is not in PEM format")
        return content

    def _read(self, name: str) -> bytes:
        try:
            return Path(getattr(self, name)).read_bytes()
        except OSError as error:
            raise InvalidArgumentError(f"cannot read {name}: {error}") from None


def check_threads(threads: Any) -> int | None:
    if threads is None:
        return None
    if not hasattr(threads, "__index__") or threads < 0:
        raise InvalidArgumentError(f"threads is {threads!r}: it must be a count, or 0 for all")
    return operator.index(threads)
