"""Clients without the token, which send HTTP/2's frames by hand, cost the server little."""

import contextlib
import os
import socket
import time

import filter_pb2 as pb
import grpc
import health_pb2
import pytest
from harness import MIB, SERVICE, Server, Stub, connect, failure, serialize, wait_for

CHECK, WATCH = "/grpc.health.v1.Health/Check", "/grpc.health.v1.Health/Watch"
REFLECT = "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo"
DATA, HEADERS, RESET, SETTINGS, GOAWAY, CONTINUATION = 0, 1, 3, 4, 7, 9
END_HEADERS = 4


def frame(kind, flags, stream, payload=b""):
    head = len(payload).to_bytes(3, "big") + bytes([kind, flags]) + stream.to_bytes(4, "big")
    return head + payload


def length(count):
    """HPACK's integer with a prefix of 7 bits."""
    if count < 127:
        return bytes([count])
    groups = [(count - 127) >> shift & 127 | 128 for shift in range(0, 28, 7)]
    return bytes([127, *groups[:-1], groups[-1] & 127])


def field(name, value, claimed=None):
    return (
        b"\0" + length(len(name)) + name.encode() + length(claimed or len(value)) + value.encode()
    )


def fields(path):
    pairs = {":method": "POST", ":scheme": "http", ":path": path, ":authority": "test"}
    pairs |= {"content-type": "application/grpc", "te": "trailers"}
    return b"".join(field(*pair) for pair in pairs.items())


def opening(path, stream=1):
    return frame(HEADERS, END_HEADERS, stream, fields(path))


def prefix(size):
    return b"\0" + size.to_bytes(4, "big")


@pytest.fixture
def server(tmp_path):
    (tmp_path / "token").write_text("never-sent")
    flags = ["--memory-budget=16MiB", "--threads=1", "--token-file", tmp_path / "token"]
    with Server(*flags, "--idle-timeout=2") as started:
        assert started.ready()
        yield started


@contextlib.contextmanager
def stranger(server):
    with socket.create_connection(server.address.split(":"), timeout=20) as client:
        client.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(SETTINGS, 0, 0))
        client.recv(9, socket.MSG_PEEK)
        client.sendall(frame(SETTINGS, 1, 0))
        yield client


def answers(client):
    """The kinds, flags and streams of the server's frames, until it closes the connection."""
    with contextlib.suppress(ConnectionError), client.makefile("rb") as reader:
        while len(head := reader.read(9)) == 9:
            reader.read(int.from_bytes(head[:3], "big"))
            yield head[3], head[4], int.from_bytes(head[5:], "big")


def threads(server):
    return len(os.listdir(f"/proc/{server.process.pid}/task"))


# What one client sends, and heeds no window in doing so.
BODY = frame(DATA, 0, 1, bytes(16384)) * 192
FLOODS = {
    "long header": frame(HEADERS, 0, 1, fields(CHECK) + field("note", "", claimed=6 * MIB))
    + frame(CONTINUATION, 0, 1, b"a" * 16384) * 192,
    "many headers": frame(HEADERS, 0, 1, fields(CHECK))
    + frame(CONTINUATION, 0, 1, field("a", "b" * 100) * 150) * 192,
    # One field for HPACK's table, and then its index a thousand times. See CVE-2023-1428 too.
    "repeated field": frame(
        HEADERS,
        END_HEADERS,
        1,
        fields(CHECK) + field("te", "x") + b"\x40" + field("a" * 4000, "b")[1:] + b"\xbe" * 1000,
    ),
    "long message": opening(CHECK) + frame(DATA, 0, 1, prefix(4 * MIB - 9)) + BODY,
    "after an even stream": opening(CHECK, 1000)
    + opening(CHECK)
    + frame(DATA, 0, 1, prefix(4 * MIB - 9))
    + BODY,
    # The unfinished field takes in the one that the relay adds, whose key has 19 or 20 digits.
    **{
        f"hidden key of {digits}": frame(
            HEADERS, END_HEADERS, 1, fields(CHECK) + field("a-bin", "\0", claimed=19 + digits)
        )
        + frame(DATA, 0, 1, prefix(4 * MIB - 9))
        + BODY
        for digits in (19, 20)
    },
    "messages to a watch": opening(WATCH) + BODY,
    "long goaway": frame(GOAWAY, 0, 0, bytes(4 * MIB - 9))[: 3 * MIB],
    "reset streams": b"".join(
        opening(CHECK, stream) + frame(RESET, 0, stream, bytes(4)) for stream in range(1, 2000, 2)
    ),
}


@pytest.mark.parametrize("flood", FLOODS)
def test_flood_on_many_connections_is_not_held(server, flood):
    before = server.memory_mib("VmRSS")
    with contextlib.ExitStack() as held:
        for _ in range(24):
            client = held.enter_context(stranger(server))
            with contextlib.suppress(ConnectionError):
                client.sendall(FLOODS[flood])
        time.sleep(0.3)
        assert server.ready()
    # The sanitizers keep freed memory to themselves.
    assert server.memory_mib("VmHWM") - before < 32 or "HDFILTER_SANITIZED" in os.environ


@pytest.mark.parametrize("path", [CHECK, REFLECT, SERVICE + "GetServerInfo"])
def test_silent_streams_take_no_threads_lock_nobody_out_and_are_dropped(server, path):
    before, waiting = threads(server), set(range(1, 2000, 2))
    with stranger(server) as client:
        client.sendall(b"".join(opening(path, stream) for stream in sorted(waiting)))
        time.sleep(0.5)
        assert threads(server) < before + 20
        with connect(server.address) as channel:
            assert Stub(channel).ready()
        for kind, flags, stream in answers(client):
            if kind == RESET or (kind == HEADERS and flags & 1):
                waiting.discard(stream)
            if not waiting:
                break
    assert not waiting


@pytest.mark.parametrize("size", [9000, 20_000, MIB])
def test_call_with_long_metadata_fails_alone(server, size):
    watch = server.channel.unary_stream(WATCH)(b"")
    next(watch)
    check = server.channel.unary_unary(CHECK)
    error = failure(lambda: check(b"", metadata=[("baggage", "b" * size), ("z", "y")]))
    assert error.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
    assert check(b"", metadata=[("baggage", "b" * 7000), ("z", "y")])
    assert not watch.done()


def test_watch_outlasts_the_idle_limit_and_hears_of_a_drain():
    answer = health_pb2.HealthCheckResponse
    with Server("--idle-timeout=0.2", "--drain-delay=1") as server:
        watch = server.channel.unary_stream(WATCH, serialize, answer.FromString)
        known, unknown = (watch(health_pb2.HealthCheckRequest(service=name)) for name in ("", "x"))
        assert (next(known).status, next(unknown).status) == (
            answer.SERVING,
            answer.SERVICE_UNKNOWN,
        )
        assert failure(lambda: server.ready("x")).code() == grpc.StatusCode.NOT_FOUND
        time.sleep(0.5)
        server.process.terminate()
        assert next(known).status == answer.NOT_SERVING
        wait_for(known.done)


def test_key_of_the_clients_own_is_passed_over():
    with Server() as server:
        assert server.info(pb.GetServerInfoRequest(), metadata=[("hdfilter-stream", "1")]).threads
