"""Starts the real hdfilter-server, and calls it with stock gRPC and default channel settings."""

import contextlib
import json
import os
import queue
import signal
import socket
import subprocess
import threading
import time
import urllib.request
from pathlib import Path

import filter_pb2 as pb
import grpc
import health_pb2
import numpy as np

BIN = Path(os.environ["HDFILTER_BIN"])
SERVICE = "/hdfilter.v1.FilterService/"
MIB = 1 << 20
ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.startswith("HDFILTER_")}
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))

QUICK = {"bilateral": {"sigma_space": [1], "sigma_range": [30]}}
# With sigma_space 0 the output is the input.
IDENTITY = {"bilateral": {"sigma_space": [0], "sigma_range": [1]}, "method": "METHOD_EXACT"}
# Minutes of work for LARGE.
ENDLESS = {"bilateral": {"sigma_space": [60], "sigma_range": [30]}, "method": "METHOD_EXACT"}
LARGE = (2000, 2000)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).integers(0, 256, shape, dtype=np.uint8)


def info(shape):
    """A uint8 tensor's descriptor. A third axis holds channels."""
    return {"type": "DATA_TYPE_UINT8", "shape": shape[:2], "channels": (*shape, 1)[2]}


def header(shape, options=QUICK, **fields):
    return pb.FilterStreamRequest(header={"input": info(shape), "options": options, **fields})


def chunks(data, size=MIB):
    return [pb.FilterStreamRequest(chunk=data[at : at + size]) for at in range(0, len(data), size)]


def messages(image, options=QUICK, **fields):
    return [header(image.shape, options, **fields), *chunks(image.tobytes())]


def request(image, options=QUICK, **fields):
    tensor = {"info": info(image.shape), "data": image.tobytes()}
    return pb.FilterRequest(input=tensor, options=options, **fields)


def samples(responses):
    return b"".join(response.chunk for response in responses)


def wait_for(condition, seconds=30):
    """Returns the condition's first true value."""
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "the condition did not come true"
        time.sleep(0.01)
    return value


def failure(call):
    """The error of a call, whose responses are read to the end."""
    try:
        list(call) if hasattr(call, "__next__") else call()
    except grpc.RpcError as error:
        return error
    raise AssertionError("the call succeeded")


def serialize(message):
    return message if isinstance(message, bytes) else message.SerializeToString()


def connect(address, options=None):
    """A channel with a connection of its own."""
    return grpc.insecure_channel(
        address, [("grpc.use_local_subchannel_pool", 1), *(options or {}).items()]
    )


@contextlib.contextmanager
def reserved_port():
    """An address that servers can listen on one after another, and that nothing else is given."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{holder.getsockname()[1]}"


class Stub:
    def __init__(self, channel):
        self.channel = channel
        unary = channel.unary_unary
        self.filter = unary(SERVICE + "Filter", serialize, pb.FilterResponse.FromString)
        self.info = unary(SERVICE + "GetServerInfo", serialize, pb.GetServerInfoResponse.FromString)
        self._stream = channel.stream_stream(
            SERVICE + "FilterStream", serialize, pb.FilterStreamResponse.FromString
        )
        self._health = unary(
            "/grpc.health.v1.Health/Check", serialize, health_pb2.HealthCheckResponse.FromString
        )

    def stream(self, sent, **options):
        return self._stream(iter(sent), **options)

    def open(self, *sent, **options):
        """A stream that sends `sent`, then what is given to its send(), and closes at None."""
        outbox = queue.SimpleQueue()
        call = self.stream(iter(outbox.get, None), **options)
        call.send = lambda *more: [outbox.put(message) for message in more]
        call.send(*sent)
        if not call.add_callback(lambda: call.send(None)):
            call.send(None)
        return call

    def ready(self, service=""):
        answer = self._health(health_pb2.HealthCheckRequest(service=service), timeout=20)
        return answer.status == health_pb2.HealthCheckResponse.SERVING


class Server(Stub):
    """A server process on free loopback ports, and a plain connection to it."""

    def __init__(self, *flags, env=None, prefix=()):
        free_ports = {"HDFILTER_LISTEN": "127.0.0.1:0", "HDFILTER_METRICS_LISTEN": "127.0.0.1:0"}
        self.process = subprocess.Popen(
            [*prefix, BIN / "hdfilter-server", *map(str, flags)],
            stderr=subprocess.PIPE,
            text=True,
            env={**ENVIRONMENT, **free_ports, **(env or {})},
        )
        self.lines = []
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()
        wait_for(lambda: self.events("listening") or not self._reader.is_alive())
        assert self.events("listening"), self.lines
        self.started = self.events("listening")[0]
        self.address = self.started["address"]
        super().__init__(grpc.insecure_channel(self.address))

    def _read_log(self):
        for line in self.process.stderr:
            self.lines.append(line)

    def events(self, name):
        return [json.loads(line) for line in self.lines if f'"event":"{name}"' in line]

    def logged(self, request_id):
        """Waits for a request's log line."""
        return wait_for(
            lambda: [line for line in self.events("request") if line["request_id"] == request_id]
        )[0]

    def scrape(self):
        with DIRECT.open(f"http://{self.started['metrics_address']}/metrics") as response:
            return response.read().decode()

    def metric(self, series):
        values = dict(line.rsplit(" ", 1) for line in self.scrape().splitlines() if line[0] != "#")
        return float(values.get(series, 0))

    def occupy(self, **fields):
        """Starts a job that computes until it is cancelled."""
        running = self.metric("hdfilter_running_jobs")
        call = self.stream(messages(noise(*LARGE), ENDLESS, **fields))
        wait_for(lambda: self.metric("hdfilter_running_jobs") > running)
        return call

    def memory_mib(self, field):
        """VmRSS or VmHWM. 0 once the process has ended."""
        with contextlib.suppress(OSError, IndexError):
            status = Path(f"/proc/{self.process.pid}/status").read_text()
            return int(status.split(field + ":")[1].split()[0]) / 1024
        return 0

    def peak_mib_until_exit(self):
        peak = 0
        while now := self.memory_mib("VmHWM"):
            peak = now
            time.sleep(0.005)
        return peak

    def drain(self):
        """Sends SIGTERM, and waits until the address is free."""
        self.process.terminate()
        wait_for(lambda: self.events("closed"))

    def stop(self):
        """Ends the server, which must have had no fault."""
        self.channel.close()
        self.process.terminate()
        try:
            status = self.process.wait(60)
        finally:
            self.process.kill()
        self._reader.join()
        assert status in (0, -signal.SIGKILL), "".join(self.lines[-60:])
        assert all(json.loads(line)["event"] for line in self.lines)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


def run(program, *arguments, env=None):
    return subprocess.run(
        [BIN / program, *map(str, arguments)],
        capture_output=True,
        text=True,
        env={**ENVIRONMENT, **(env or {})},
        timeout=120,
        check=False,
    )
