"""Backlogs, rollouts and careless clients: each costs nobody else a request."""

import contextlib
import itertools
import os
import resource
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import filter_pb2 as pb
import pytest
from harness import (
    IDENTITY,
    MIB,
    SERVICE,
    Server,
    Stub,
    chunks,
    connect,
    failure,
    header,
    messages,
    noise,
    request,
    reserved_port,
    run,
    samples,
    serialize,
    wait_for,
)

IMAGE = noise(64, 64)


def assert_serves(stub):
    assert stub.filter(request(IMAGE, IDENTITY), timeout=60).output.data == IMAGE.tobytes()


def assert_grew_less_than(server, before_mib, limit_mib):
    # The sanitizers keep freed memory to themselves.
    if "HDFILTER_SANITIZED" not in os.environ:
        assert server.memory_mib("VmHWM") - before_mib < limit_mib


@pytest.mark.parametrize("rpc", ["Filter", "FilterStream"])
def test_full_queue_of_clients_that_send_ahead_all_succeed_within_the_budget(rpc):
    image = noise(2000, 2000)
    options = {**IDENTITY, "peak": 255, "region": {"offset": [1990, 0], "shape": [10, 2000]}}
    unary = serialize(request(image, options))
    stream = [serialize(message) for message in messages(image, options)]
    with Server("--memory-budget=64MiB", "--threads=1", "--idle-timeout=60") as server:
        assert_serves(server)
        before = server.memory_mib("VmRSS")

        def send(_):
            if rpc == "Filter":
                return server.filter(unary).output.data
            return samples(server.stream(stream))

        with ThreadPoolExecutor(64) as pool:
            assert set(pool.map(send, range(64))) == {image[1990:].tobytes()}
        assert_grew_less_than(server, before, 64 + 16)


def test_oversized_message_to_any_method_fails_alone_and_is_not_held():
    huge = serialize(pb.FilterStreamRequest(chunk=bytes(100 * MIB)))
    with Server("--idle-timeout=60") as server:
        first, *rest = messages(IMAGE, IDENTITY)
        bystander = server.open(first)
        next(bystander)
        before = server.memory_mib("VmRSS")
        assert f"{len(huge)} bytes" in failure(lambda: server.filter(huge)).details()
        assert "--max-unary-bytes" in failure(server.stream([huge])).details()
        assert "more than 1 MiB" in failure(server.stream([first, huge])).details()
        for method in (SERVICE + "GetServerInfo", "/grpc.health.v1.Health/Check", "/no/such"):
            assert server.channel.unary_unary(method).future(huge).exception()
        assert_grew_less_than(server, before, 24)
        bystander.send(*rest, None)
        assert samples(bystander) == IMAGE.tobytes()


def test_memory_that_small_jobs_have_freed_does_not_add_to_a_large_one():
    corner = {**IDENTITY, "region": {"offset": [0, 0], "shape": [1, 1]}}
    small, large = (messages(noise(rows, 10_000), corner) for rows in (700, 9000))
    with Server("--memory-budget=128MiB", "--threads=1", "--idle-timeout=60") as server:
        assert_serves(server)
        before = server.memory_mib("VmRSS")
        # An open call keeps the server from returning memory as it does when it is idle.
        silent = server.open()
        calls = [server.open(*small) for _ in range(8)]
        wait_for(lambda: server.memory_mib("VmRSS") > before + 48)
        for call in calls:
            call.send(None)
            assert samples(call)
        assert samples(server.stream(large))
        assert_grew_less_than(server, before, 128)
        assert not silent.done()


def test_streams_that_never_speak_delay_nobody():
    with Server("--memory-budget=32MiB", "--max-queued-jobs=2", "--idle-timeout=inf") as server:
        silent = [server.open() for _ in range(50)]
        image = noise(1000, 1000)
        assert server.filter(request(image, IDENTITY), timeout=60).output.data == image.tobytes()
        assert not any(call.done() for call in silent)


def test_slow_uploader_gives_way_to_a_job_that_waits_for_its_memory():
    # It keeps the idle limit with ease, and would take half an hour.
    def slow():
        yield header((8000, MIB), {**IDENTITY, "region": {"offset": [0, 0], "shape": [1, 1]}})
        for chunk in itertools.repeat(chunks(bytes(MIB))[0], 8000):
            yield chunk
            time.sleep(0.25)

    with Server("--memory-budget=9GiB", "--idle-timeout=3", "--threads=1") as server:
        uploader = server.stream(slow())
        next(uploader)
        assert next(server.open(header((1000, MIB), IDENTITY), timeout=60)).HasField("output")
        error = failure(uploader)
        assert "while others waited" in error.details()
        assert int(dict(error.trailing_metadata())["grpc-retry-pushback-ms"]) >= 0


@contextlib.contextmanager
def idle_connections(address, count):
    with contextlib.ExitStack() as held:
        for _ in range(count):
            held.enter_context(socket.create_connection(address.split(":"), timeout=30))
        yield


def test_every_port_serves_during_and_after_a_flood_beyond_the_limit_on_open_files():
    with Server("--health-listen=127.0.0.1:0", prefix=["prlimit", "--nofile=128:256"]) as server:
        limits = f"/proc/{server.process.pid}/limits"
        with open(limits) as lines:
            assert ["Max", "open", "files", "256", "256", "files"] in map(str.split, lines)
        health, metrics = server.started["health_address"], server.started["metrics_address"]

        def check():
            assert_serves(Stub(connect(server.address)))
            assert Stub(connect(health)).ready("hdfilter.v1.FilterService")
            assert server.metric("hdfilter_threads")

        with (
            idle_connections(server.address, 100),
            idle_connections(health, 12),
            idle_connections(metrics, 24),
        ):
            check()
        check()
        assert "must wait" in server.events("network")[0]["message"]


def test_port_accepts_again_after_the_system_has_refused_it_a_file():
    with Server() as server:
        pid = server.process.pid
        soft, hard = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (8, hard))
        with idle_connections(server.address, 8):
            wait_for(lambda: server.events("network"))
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (soft, hard))
        assert_serves(server)


def test_unix_socket_in_use_is_kept_and_an_abandoned_one_is_replaced(tmp_path):
    listen = ["--listen", f"unix:{tmp_path}/socket"]
    with Server(*listen) as first:
        result = run("hdfilter-server", *listen, "--metrics-listen=off")
        assert (result.returncode, "in use" in result.stderr) == (1, True)
        assert_serves(first)
        first.process.kill()
    with Server(*listen) as second:
        assert_serves(Stub(connect(second.address)))
    assert not list(tmp_path.iterdir())


def test_draining_server_sends_a_connected_client_to_its_successor_and_finishes_its_job(tmp_path):
    listen = ["--listen", f"unix:{tmp_path}/socket", "--idle-timeout=60"]
    with Server(*listen) as old:
        first, *rest = messages(IMAGE, IDENTITY)
        accepted = old.open(first)
        next(accepted)
        old.drain()
        with Server(*listen) as new:
            # No call fails on the way there.
            patient = {"wait_for_ready": True, "timeout": 60}
            wait_for(lambda: old.filter(request(IMAGE), **patient) and new.events("request"))
            accepted.send(*rest, None)
            assert samples(accepted) == IMAGE.tobytes()
            assert old.process.wait(60) == 0
            assert_serves(Stub(connect(new.address)))


def test_rolling_restart_of_two_servers_under_load_fails_no_request():
    with reserved_port() as one, reserved_port() as two, contextlib.ExitStack() as stack:
        servers = [stack.enter_context(Server("--listen", address)) for address in (one, two)]
        options = {"grpc.lb_policy_name": "round_robin", "grpc.max_reconnect_backoff_ms": 100}
        stub = Stub(stack.enter_context(connect(f"ipv4:{one},{two}", options)))
        done = threading.Event()

        def keep_calling():
            while not done.is_set():
                assert_serves(stub)
                assert samples(stub.stream(messages(IMAGE, IDENTITY))) == IMAGE.tobytes()

        pool = stack.enter_context(ThreadPoolExecutor(4))
        stack.callback(done.set)
        clients = [pool.submit(keep_calling) for _ in range(4)]
        wait_for(lambda: all(len(server.lines) > 10 for server in servers))
        for old in servers:
            old.drain()
            assert old.process.wait(60) == 0
            new = stack.enter_context(Server("--listen", old.address))
            wait_for(lambda new=new: len(new.lines) > 10 or all(c.done() for c in clients))
        done.set()
        for client in clients:
            client.result()
