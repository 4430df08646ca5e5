"""Clients at the far end of a slow link are too slow only if the link is."""

import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from harness import (
    IDENTITY,
    MIB,
    Server,
    Stub,
    chunks,
    connect,
    failure,
    header,
    messages,
    noise,
    request,
    samples,
)
from slow_link import slow_link


@pytest.mark.parametrize("rpc", ["Filter", "FilterStream"])
def test_drain_delivers_a_result_to_its_last_byte(rpc):
    image = noise(1900, 2048)
    with (
        Server() as server,
        slow_link(server.address, down=4e6) as address,
        connect(address) as channel,
    ):
        if rpc == "Filter":
            call = Stub(channel).filter.future(request(image, IDENTITY, request_id="last"))
            server.logged("last")
        else:
            next(call := Stub(channel).stream(messages(image, IDENTITY)))
        server.process.terminate()
        assert (call.result().output.data if rpc == "Filter" else samples(call)) == image.tobytes()
        assert server.process.wait(60) == 0


@pytest.mark.parametrize("direction", ["up", "down"])
def test_calls_that_share_a_busy_connection_wait_their_turn(direction):
    # Together they take three times the idle limit.
    image = noise(768, 1024)
    with (
        Server("--idle-timeout=1.5") as server,
        slow_link(server.address, **{direction: 5e6}) as address,
        connect(address) as channel,
        ThreadPoolExecutor(32) as pool,
    ):
        stub, sent = Stub(channel), messages(image, IDENTITY)
        assert set(pool.map(lambda _: samples(stub.stream(sent)), range(32))) == {image.tobytes()}


def test_abandoned_call_is_dropped_although_its_connection_is_busy():
    with Server("--idle-timeout=1") as server, ThreadPoolExecutor(1) as pool:
        done, sent = threading.Event(), messages(noise(512, 1024), IDENTITY)

        def keep_busy():
            while not done.is_set():
                assert samples(server.stream(sent))

        busy = pool.submit(keep_busy)
        error = failure(server.open(sent[0], timeout=60))
        done.set()
        busy.result()
        assert error.code() == grpc.StatusCode.DEADLINE_EXCEEDED
        assert "--idle-timeout" in error.details()


def test_upload_that_the_servers_window_holds_back_is_not_too_slow():
    # The window is 64 KiB, which allows about 1 MiB/s. The job holds over half of the budget.
    first = header((2048, 2048), {**IDENTITY, "output_type": "DATA_TYPE_FLOAT64"})
    rest = chunks(bytes(4 * MIB), 32 << 10)
    with (
        Server("--memory-budget=80MiB", "--idle-timeout=1.5", "--threads=1") as server,
        slow_link(server.address) as address,
        connect(address) as channel,
    ):
        next(distant := Stub(channel).stream([first, *rest]))
        waiting = server.stream([first, *rest])
        assert len(samples(distant)) == len(samples(waiting)) == 32 * MIB
