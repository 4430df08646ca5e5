"""Admission, fairness, idle clients, cancellation and draining."""

import itertools
import os
import signal
import time

import filter_pb2 as pb
import grpc
import pytest
from harness import (
    ENDLESS,
    IDENTITY,
    LARGE,
    MIB,
    Server,
    Stub,
    chunks,
    failure,
    header,
    messages,
    noise,
    request,
    run,
    samples,
    wait_for,
)

IMAGE = noise(64, 64)
# Its input and output take 600 MiB, so a budget of 1 GiB holds one. Only its header is sent.
HUGE = header((300, MIB), IDENTITY)


def pushback(error):
    assert error.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
    return int(dict(error.trailing_metadata())["grpc-retry-pushback-ms"])


def at_rest(server):
    gauges = ("hdfilter_reserved_bytes", "hdfilter_queued_jobs", "hdfilter_running_jobs")
    return not any(map(server.metric, gauges))


def test_what_can_never_fit_is_refused_from_its_header_with_the_flag():
    window = {"bilateral": {"sigma_space": [2000], "sigma_range": [1]}, "method": "METHOD_EXACT"}
    whole = {"nlm": {"sigma_range": [99]}, "method": "METHOD_MONTE_CARLO"}
    whole["monte_carlo"] = {"whole_image": True}
    with Server("--memory-budget", "16GiB", "--threads", 2) as server:
        for sent, flag in [
            (header((100_000, 100_000), IDENTITY), "--memory-budget"),
            (header((5000, 5000), window), "--max-work"),
            (header((2000, 3000, 3), whole), "--max-work"),
        ]:
            error = failure(server.open(sent))
            assert pushback(error) < 0
            assert flag in error.details()


def test_auto_stops_at_the_limit_when_its_samples_make_it_dearer():
    options = {"bilateral": {"sigma_space": [50], "sigma_range": [8]}}
    speckled = noise(400, 400, 3)
    with Server("--max-work", 2e10) as server:
        # The same header is within the limit, and so is an image of few colours.
        server.filter(request(speckled // 128, options))
        with pytest.raises(grpc.RpcError) as stopped:
            server.filter(request(speckled, options))
        assert stopped.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
        assert "--max-work" in stopped.value.details()
        wait_for(lambda: at_rest(server))


def test_two_gigabyte_cube_is_admitted_under_the_defaults_of_a_24_gib_machine():
    cube = {"type": "DATA_TYPE_UINT16", "shape": [2200, 2200], "channels": 224}
    options = {"bilateral": {"sigma_space": [5], "sigma_range": [100]}}
    with Server("--memory-budget", "18GiB", "--threads", 2) as server:
        call = server.open(pb.FilterStreamRequest(header={"input": cube, "options": options}))
        assert next(call).output.channels == 224


def test_jobs_wait_for_memory_and_then_the_queue_refuses_for_now():
    with Server("--memory-budget", "1GiB", "--max-queued-jobs", 3, "--threads", 1) as server:
        first = server.open(HUGE)
        assert next(first).HasField("output")
        second = server.open(HUGE)
        wait_for(lambda: server.metric("hdfilter_queued_jobs") == 2)
        assert 600 * MIB <= server.metric("hdfilter_reserved_bytes") <= 1024 * MIB
        assert server.filter(request(IMAGE, IDENTITY)).output.data == IMAGE.tobytes()

        third = server.open(HUGE)
        wait_for(lambda: server.metric("hdfilter_queued_jobs") == 3)
        error = failure(server.open(HUGE))
        assert pushback(error) >= 0
        assert "--max-queued-jobs" in error.details()
        # Small jobs have a queue of their own.
        assert server.filter(request(IMAGE, IDENTITY)).output.data == IMAGE.tobytes()

        for earlier, later in [(first, second), (second, third)]:
            earlier.cancel()
            assert next(later).HasField("output")
        third.cancel()
        wait_for(lambda: at_rest(server))


def test_small_request_and_health_are_answered_while_every_core_is_busy():
    with Server("--threads", 2) as server:
        long_job = server.occupy()
        assert server.ready()
        assert server.filter(request(IMAGE, IDENTITY)).output.data == IMAGE.tobytes()
        assert not long_job.done()


def test_deadline_in_the_queue_never_starts_and_cancel_stops_the_running_job():
    with Server("--threads", 1) as server:
        running = server.occupy(request_id="running")
        late = server.stream(messages(noise(*LARGE), ENDLESS, request_id="late"), timeout=1)
        assert failure(late).code() == grpc.StatusCode.DEADLINE_EXCEEDED
        assert "queue_seconds" not in server.logged("late")
        running.cancel()
        assert server.logged("running")["status"] == "CANCELLED"
        assert at_rest(server)


@pytest.mark.parametrize(
    "sent", [[], [HUGE], [HUGE, *chunks(bytes(MIB))], messages(IMAGE)], ids=len
)
def test_client_that_stops_sending_is_dropped(sent):
    with Server("--idle-timeout", 0.2) as server:
        error = failure(server.open(*sent))
        assert error.code() == grpc.StatusCode.DEADLINE_EXCEEDED
        assert "--idle-timeout" in error.details()
        wait_for(lambda: at_rest(server))


def paced(sent, seconds):
    for message in sent:
        yield message
        time.sleep(seconds)


def test_trickle_of_bytes_counts_as_idle_but_a_slow_upload_does_not():
    with Server("--idle-timeout", 1) as server:
        trickle = itertools.chain([HUGE], itertools.repeat(chunks(b"x")[0], 1000))
        dropped = server.stream(paced(trickle, 0.05))
        image = noise(16, MIB // 2)
        sent = [header(image.shape, IDENTITY), *chunks(image.tobytes(), MIB // 2)]
        assert samples(server.stream(paced(sent, 0.1))) == image.tobytes()
        assert "--idle-timeout" in failure(dropped).details()


def test_client_that_stops_reading_is_dropped_and_holds_no_thread():
    widened = {**IDENTITY, "output_type": "DATA_TYPE_FLOAT64"}
    with Server("--idle-timeout", 1, "--threads", 1) as server:
        # Without the probe, this client buffers a fixed 64 KiB that it has not asked for.
        stub = Stub(grpc.insecure_channel(server.address, [("grpc.http2.bdp_probe", 0)]))
        unread = stub.stream(messages(noise(500, 500), widened, request_id="unread"))
        assert server.filter(request(IMAGE, IDENTITY)).output.data == IMAGE.tobytes()
        line = server.logged("unread")
        assert "stopped reading" in line["message"]
        assert "compute_seconds" in line
        assert at_rest(server)
        assert failure(unread).code() == grpc.StatusCode.CANCELLED


def test_sigterm_turns_not_ready_then_refuses_then_finishes_accepted_work():
    with Server("--drain-delay", 2, "--idle-timeout", 60) as server:
        first, *rest = messages(IMAGE, IDENTITY)
        accepted = server.open(first)
        next(accepted)
        server.process.terminate()
        wait_for(lambda: server.events("draining"))
        assert not server.ready()
        assert server.filter(request(IMAGE, IDENTITY)).output.data == IMAGE.tobytes()

        wait_for(lambda: failure(server.stream([])).code() == grpc.StatusCode.UNAVAILABLE)
        accepted.send(*rest, None)
        assert samples(accepted) == IMAGE.tobytes()
        assert server.process.wait(60) == 0


@pytest.mark.parametrize("second_signal", [False, True])
def test_drain_is_cut_short_by_its_timeout_or_a_second_signal(second_signal):
    with Server("--drain-timeout", "inf" if second_signal else 0.1) as server:
        job = server.occupy()
        server.process.terminate()
        if second_signal:
            wait_for(lambda: server.events("draining"))
            server.process.send_signal(signal.SIGINT)
        assert failure(job).code() == grpc.StatusCode.UNAVAILABLE
        assert server.process.wait(60) == 0


def test_job_outlives_its_connections_age():
    with Server("--max-connection-age", 0.1) as server:
        assert samples(server.stream(paced(messages(IMAGE, IDENTITY), 0.4))) == IMAGE.tobytes()
        server.filter(request(IMAGE))
    assert len({line["peer"] for line in server.events("request")}) == 2


def test_threads_follow_the_affinity_mask():
    with Server(prefix=["taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))]) as server:
        assert server.info(b"").threads == 1


def test_flags_come_from_the_environment_unless_they_are_given():
    env = {"HDFILTER_THREADS": "3", "HDFILTER_MEMORY_BUDGET": "2GB", "HDFILTER_MAX_WORK": "1e9"}
    with Server("--max-work", "inf", env=env) as server:
        answer = server.info(b"")
        assert (answer.threads, answer.limits.memory_budget_bytes) == (3, 2e9)
        assert answer.limits.max_work == float("inf")


@pytest.mark.parametrize(
    ("flag", "value"),
    [("threads", "-1"), ("memory-budget", "lots"), ("idle-timeout", "nan"), ("log-level", "x")],
)
def test_bad_setting_names_its_flag(flag, value):
    variable = "HDFILTER_" + flag.upper().replace("-", "_")
    for result in (
        run("hdfilter-server", f"--{flag}={value}"),
        run("hdfilter-server", env={variable: value}),
    ):
        assert result.returncode == 2
        assert f"--{flag}" in result.stderr


def test_port_in_use_is_an_error():
    with Server() as first:
        for flags in (
            ["--listen", first.address, "--metrics-listen", "off"],
            ["--listen", "127.0.0.1:0", "--metrics-listen", first.started["metrics_address"]],
        ):
            result = run("hdfilter-server", *flags)
            assert result.returncode == 1
            assert "a free HOST:PORT" in result.stderr
