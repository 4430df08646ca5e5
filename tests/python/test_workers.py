"""Forked and spawned workers, whose parent has filtered and goes on filtering."""

import pytest
from harness import wait_for
from support import run_python

# `own(client)` tells whether a call gives back this process's pixels and its report.
OWN = """
        import multiprocessing, threading
        def own(client):
            image = numpy.full((200, 200, 3), os.getpid() % 251, numpy.uint8)
            result = client.bilateral(image, 1, 30, request_id=f"process {os.getpid()}")
            return bool((result.array == image).all())
"""


@pytest.fixture(params=["core", "private server", "server"])
def place(request, server, monkeypatch):
    monkeypatch.setenv("HDFILTER_TIMEOUT", "100")
    if request.param == "core":
        request.getfixturevalue("local")
    elif request.param == "private server":
        monkeypatch.setenv("HDFILTER_CORE", "off")
    else:
        monkeypatch.setenv("HDFILTER_SERVER", server.address)
    return request.param


def test_children_forked_during_a_call_and_their_parent_get_their_own_results(place, server):
    rounds = 12 if place == "core" else 2
    code = f"""{OWN}
        client, outcomes, stop = hdfilter.Client(), [], threading.Event()
        def keep_calling():
            while not stop.is_set():
                outcomes.append(False)
                outcomes[-1] = own(client)
        def child():
            with client:
                sys.exit(not (own(client) and own(client)))
        own(client)
        caller = threading.Thread(target=keep_calling)
        caller.start()
        codes = set()
        for _ in range({rounds}):
            children = [multiprocessing.get_context("fork").Process(target=child) for _ in "ab"]
            for each in children:
                each.start()
            for each in children:
                each.join()
                codes.add(each.exitcode)
        stop.set()
        caller.join()
        print(codes, set(outcomes), own(client))
    """
    assert run_python(code) == "{0} {True} True"
    if place == "server":
        lines = [line for line in server.events("request") if "process " in line["request_id"]]
        pairs = {(line["peer"], line["request_id"]) for line in lines}
        assert len({peer for peer, _ in pairs}) == len(pairs) >= 5


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_pool_is_sent_a_client_and_gives_the_parents_bytes(place, method):
    code = f"""
        import functools, multiprocessing
        images = numpy.random.default_rng(0).normal(100, 10, (3, 300, 300))
        with hdfilter.Client() as client:
            smooth = functools.partial(client.bilateral, sigma_space=6, sigma_range=30)
            expected = [smooth(image).array for image in images]
            with multiprocessing.get_context({method!r}).Pool(2) as pool:
                results = [result.array for result in pool.map(smooth, images)]
            print(numpy.array_equal([*results, smooth(images[0]).array], [*expected, expected[0]]))
    """
    assert run_python(code) == "True"


def test_grpc_sends_nothing_to_a_forked_childs_own_sockets(server, monkeypatch):
    monkeypatch.setenv("HDFILTER_SERVER", server.address)
    code = """
        import select, socket
        for _ in range(3):
            works()  # This leaves a ping pending.
            if (child := os.fork()) == 0:
                sockets = [each for _ in range(8) for each in socket.socketpair()]
                os._exit(len(select.select(sockets, [], [], 0.4)[0]))
            print(os.waitpid(child, 0)[1])
    """
    assert run_python(code).split() == ["0"] * 3


def test_errors_progress_and_cancelling_reach_a_forked_child(place, server):
    code = """
        def stop(fraction):
            raise ZeroDivisionError
        works()
        if (child := os.fork()) == 0:
            image = numpy.random.default_rng(0).random((2000, 2000))
            for sigma, more in [(-1, {}), (60, {"progress": stop, "request_id": "stopped"})]:
                try:
                    hdfilter.bilateral(image, sigma, 0.3, method="exact", **more)
                except Exception as error:
                    print(type(error).__name__)
            print(works(), hdfilter.Client().server_info().version == hdfilter.__version__)
            sys.exit()  # Unlike multiprocessing's exit, this destroys what was inherited.
        print(os.waitpid(child, 0)[1], works())
    """
    expected = ["InvalidArgumentError", "ZeroDivisionError", "True True", "0 True"]
    assert run_python(code).splitlines() == expected
    if place == "server":
        assert server.logged("stopped")["status"] == "CANCELLED"
        wait_for(lambda: server.metric("hdfilter_running_jobs") == 0)


@pytest.mark.parametrize("python", ["", "/bin/false", "/absent/python"])
def test_a_child_that_can_start_no_relay_is_told_the_way_out(server, monkeypatch, python):
    monkeypatch.setenv("HDFILTER_SERVER", server.address)
    code = f"""
        works()
        if os.fork() == 0:
            sys.executable = {python!r}
            try:
                works()
            except hdfilter.UnavailableError as error:
                print(error)
            os._exit(0)
        os.wait()
    """
    assert '"spawn"' in run_python(code)
