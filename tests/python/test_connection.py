"""Addresses, retries, timeouts, cancelling, TLS and tokens."""

import pickle
import socket
from concurrent.futures import ThreadPoolExecutor

import grpc
import hdfilter
import numpy as np
import pytest
from harness import LARGE, Server, header, messages, noise, wait_for
from support import scene
from test_access import keys, tls_flags  # noqa: F401

IMAGE = scene(16, 16)
# With sigma_space 0 the output is the input.
COPY = {"image": IMAGE, "sigma_space": 0, "sigma_range": 20}
ENDLESS = {"image": noise(*LARGE), "sigma_space": 60, "sigma_range": 30, "method": "exact"}


def copies(client, **options):
    return np.array_equal(client.bilateral(**COPY, **options).array, IMAGE)


@pytest.fixture
def dead_address():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{bound.getsockname()[1]}"


def test_the_server_is_named_by_argument_or_variable(server, remote, monkeypatch):
    assert copies(hdfilter, server=server.address, request_id="by-address")
    assert copies(hdfilter, server=remote, request_id="by-client")
    monkeypatch.setenv("HDFILTER_SERVER", server.address)
    assert copies(hdfilter, request_id="by-variable")
    assert all(server.logged(f"by-{way}") for way in ("address", "client", "variable"))


def test_calls_spread_over_replicas_and_pass_over_a_dead_one(dead_address):
    with Server() as first, Server() as second:
        addresses = [first.address, dead_address, second.address]
        with hdfilter.Client(addresses, retries=0) as client, ThreadPoolExecutor(3) as threads:
            assert all(threads.map(copies, [client] * 12))
    assert sorted(len(each.events("request")) for each in (first, second)) == [4, 8]


def test_an_absent_server_is_a_connection_error_that_names_it(dead_address):
    with pytest.raises(ConnectionError, match=f"{dead_address} is unavailable: check that it runs"):
        copies(hdfilter.Client(dead_address, retries=1))


def test_a_call_outlives_the_death_and_return_of_its_server(tmp_path):
    listen = f"--listen=unix:{tmp_path}/socket"
    image = noise(3000, 3000)
    with Server(listen, "--memory-budget=64MiB") as first, ThreadPoolExecutor() as threads:
        # This holds the memory, so that the call has to wait.
        holder = first.open(header((5000, 5000)))
        wait_for(lambda: first.metric("hdfilter_queued_jobs") == 1)
        client = hdfilter.Client(first.address, retries=9)
        call = threads.submit(client.bilateral, image, 0, 30)
        wait_for(lambda: first.metric("hdfilter_queued_jobs") == 2)
        first.process.kill()
        first.process.wait()
        holder.cancel()
        with Server(listen) as second, client:
            np.testing.assert_array_equal(call.result().array, image)
    assert len(second.events("request")) == 1


def test_a_busy_server_is_tried_again():
    with Server("--max-queued-jobs=1") as server, ThreadPoolExecutor() as threads:
        # A stream that has sent only its header holds the one place in the queue.
        waiting = server.open(header((8, 8)))
        wait_for(lambda: server.metric("hdfilter_queued_jobs") == 1)
        with pytest.raises(hdfilter.ResourceExhaustedError, match="busy"):
            copies(hdfilter.Client(server.address, retries=0))
        call = threads.submit(copies, hdfilter.Client(server.address, retries=9), request_id="x")
        assert server.logged("x")["status"] == "RESOURCE_EXHAUSTED"
        waiting.cancel()
        assert call.result()


def test_what_can_never_fit_is_not_tried_again():
    with (
        Server("--memory-budget=4MiB") as server,
        pytest.raises(hdfilter.ResourceExhaustedError, match="raise --memory-budget"),
    ):
        hdfilter.bilateral(noise(4000, 4000), 1, 30, server=server.address)
    assert len(server.events("request")) == 1


def test_a_timeout_ends_the_call(server, remote):
    with pytest.raises(TimeoutError, match="did not finish within the timeout"):
        remote.bilateral(**ENDLESS, timeout=0.2)
    with pytest.raises(hdfilter.DeadlineExceededError):
        hdfilter.Client(server.address, timeout=0.2).bilateral(**ENDLESS)
    assert copies(remote, timeout=float("inf"))


def test_an_exception_in_the_progress_hook_stops_the_servers_work(server, remote):
    def stop(_):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        remote.bilateral(**ENDLESS, progress=stop, request_id="stopped")
    assert server.logged("stopped")["status"] == "CANCELLED"
    wait_for(lambda: server.metric("hdfilter_running_jobs") == 0)


def test_mutual_tls_and_a_token_are_all_needed(keys, monkeypatch):  # noqa: F811
    flags = [*tls_flags(keys), "--tls-client-ca", keys / "ca.pem", "--token-file", keys / "token"]
    good = {
        "tls_ca": keys / "ca.pem",
        "tls_server_name": "filters.test",
        "client_cert": keys / "client.pem",
        "client_key": keys / "client.key",
        "token_file": keys / "token",
    }
    with Server(*flags) as server:
        assert copies(hdfilter.Client(server.address, **good))
        for change, error in [
            ({"token_file": None}, hdfilter.UnauthenticatedError),
            ({"tls_ca": keys / "stranger.pem"}, hdfilter.UnavailableError),
            ({"tls_server_name": "other.test"}, hdfilter.UnavailableError),
            ({"client_cert": None, "client_key": None}, hdfilter.UnavailableError),
        ]:
            with pytest.raises(error):
                copies(hdfilter.Client(server.address, retries=0, **good | change))
        for name, value in good.items():
            monkeypatch.setenv(f"HDFILTER_{name.upper()}", str(value))
        assert copies(hdfilter, server=server.address)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"server": "http://127.0.0.1:1"}, "must be HOST:PORT or unix:PATH"),
        ({"server": []}, "at least one address"),
        ({"retries": -1}, "retries is -1"),
        ({"tls_ca": "absent.pem"}, "cannot read tls_ca.*absent.pem"),
        ({"tls_ca": __file__}, "not in PEM format"),
        ({"client_key": __file__}, "must be given together"),
        ({"token_file": __file__}, "one line of printable ASCII"),
    ],
)
def test_a_bad_setting_is_named(server, settings, message):
    with pytest.raises(hdfilter.InvalidArgumentError, match=message):
        copies(hdfilter.Client(**{"server": server.address} | settings))


def test_a_bad_variable_is_named(monkeypatch):
    monkeypatch.setenv("HDFILTER_TIMEOUT", "soon")
    with pytest.raises(hdfilter.InvalidArgumentError, match="HDFILTER_TIMEOUT is 'soon'"):
        hdfilter.Client()


def test_another_calls_answer_is_never_returned(server):
    """A proxy answers every call with what the server said to another one."""
    theirs = list(server.stream(messages(noise(16, 16), request_id="theirs")))

    def replay(requests, _):
        list(requests)
        return (response.SerializeToString() for response in theirs)

    methods = {"FilterStream": grpc.stream_stream_rpc_method_handler(replay)}
    handler = grpc.method_handlers_generic_handler("hdfilter.v1.FilterService", methods)
    proxy = grpc.server(ThreadPoolExecutor(1), [handler])
    port = proxy.add_insecure_port("127.0.0.1:0")
    proxy.start()
    try:
        with hdfilter.Client(f"127.0.0.1:{port}") as client:
            assert client.bilateral(noise(16, 16), 1, 30, request_id="theirs").array.any()
            for request_id in (None, "ours"):
                with pytest.raises(hdfilter.Error, match="belongs to 'theirs'"):
                    client.bilateral(noise(16, 16), 1, 30, request_id=request_id)
    finally:
        proxy.stop(None).wait()


def test_a_client_in_use_can_be_pickled_with_its_settings(server):
    with hdfilter.Client(server.address, timeout=60) as client:
        assert copies(client)
        copy = pickle.loads(pickle.dumps(client))
    with copy:
        assert copies(copy, request_id="unpickled")
    assert server.logged("unpickled")


def test_threads_is_said_to_have_no_effect_on_a_server(remote):
    with pytest.warns(hdfilter.FilterWarning, match="threads has no effect"):
        assert copies(remote, threads=1)
