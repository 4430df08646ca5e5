"""Starts the real `hdfilter serve` on loopback, and calls it."""

import http.client
import io
import json
import os
import socket
import subprocess
import tempfile
import time
import urllib.parse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

BIN = Path(os.environ.get("HDFILTER_BIN", Path(__file__).parents[3] / "build/bin"))
ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.startswith("HDFILTER_")}

QUICK = {"sigma_space": 1, "sigma_range": 30}
IDENTITY = {"sigma_space": 0, "sigma_range": 1}
# Minutes of work for a megapixel.
ENDLESS = {"sigma_space": 200, "sigma_range": 30, "method": "exact"}


def scene(*shape, seed=0):
    """Noisy stripes of uint8."""
    stripes = 60 + 120 * (np.indices(shape)[:2].sum(axis=0) // 24 % 2)
    return (stripes + np.random.default_rng(seed).normal(0, 8, shape)).astype("uint8")


def encode(array, kind="npy", **options):
    file = io.BytesIO()
    if kind == "npy":
        np.save(file, array)
    else:
        Image.fromarray(array).save(file, kind, **options)
    return file.getvalue()


def form(fields):
    """A multipart body and its header. A field is text, bytes, or a file's name and bytes."""
    body = b""
    for field, value in fields.items() if isinstance(fields, dict) else fields:
        name, content = value if isinstance(value, tuple) else ("file", value)
        about = f'; filename="{name}"' if isinstance(content, bytes) else ""
        body += f'--cut\r\nContent-Disposition: form-data; name="{field}"{about}\r\n\r\n'.encode()
        body += (content if about else content.encode()) + b"\r\n"
    return body + b"--cut--\r\n", {"Content-Type": "multipart/form-data; boundary=cut"}


def until(condition, seconds=60):
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, "it did not happen in time"
        time.sleep(0.02)
    return result


def children(pid):
    """Those that have not ended."""
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, parent = stat.read_text().rpartition(")")[2].split()[:2]
        except OSError:
            continue
        if int(parent) == pid and state != "Z":
            found.append(int(stat.parent.name))
    return found


@dataclass
class Reply:
    code: int
    headers: http.client.HTTPMessage
    body: bytes

    @classmethod
    def of(cls, connection):
        response = connection.getresponse()
        return cls(response.status, response.headers, response.read())

    @property
    def json(self):
        assert self.headers["Content-Type"] == "application/json"
        return json.loads(self.body)

    @property
    def report(self):
        assert self.code == 200, self.body
        return json.loads(self.headers["Hdfilter-Report"])

    @property
    def array(self):
        assert self.code == 200, self.body
        return np.load(io.BytesIO(self.body))

    def error(self, code):
        assert self.code == code, self.body[:300]
        return self.json["error"]


class Gateway:
    def __init__(self, *flags):
        self._temporary = tempfile.TemporaryDirectory()
        self.folder = Path(self._temporary.name, "uploads")
        self.folder.mkdir()
        self._log = Path(self._temporary.name, "log")
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [BIN / "hdfilter", "serve", "--http", "127.0.0.1:0", *map(str, flags)],
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=ENVIRONMENT | {"TMPDIR": str(self.folder)},
            )
        line = self.process.stdout.readline()
        assert line.startswith("hdfilter serves"), self._log.read_text()
        self.url = line.split()[-1]
        self.port = urllib.parse.urlsplit(self.url).port

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()
        until(lambda: not any(self.folder.iterdir()))
        self._temporary.cleanup()

    def send(self, path, body=None, headers=None, verb=None, **parameters):
        """Returns the connection, with the request sent."""
        if isinstance(body, dict | list):
            body, own = form(body)
            headers = own | (headers or {})
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=240)
        target = f"{path}?{urllib.parse.urlencode(parameters)}" if parameters else path
        connection.request(verb or ("GET" if body is None else "POST"), target, body, headers or {})
        return connection

    def call(self, path, body=None, headers=None, verb=None, **parameters):
        connection = self.send(path, body, headers, verb, **parameters)
        try:
            return Reply.of(connection)
        finally:
            connection.close()

    def begin(self, path, length, *headers):
        """A socket on which the head of a POST is sent."""
        peer = socket.create_connection(("127.0.0.1", self.port), timeout=240)
        lines = [f"POST {path} HTTP/1.1", "Host: localhost", f"Content-Length: {length}", *headers]
        peer.sendall("\r\n".join([*lines, "", ""]).encode())
        return peer

    def metric(self, name):
        lines = self.call("/metrics").body.decode().splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))

    def log(self):
        return [json.loads(line) for line in self._log.read_text().splitlines()]

    def decoders(self):
        (nursery,) = children(self.process.pid)
        return children(nursery)
