"""The core in Python's own process."""

import dataclasses
import os
import signal
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import hdfilter
import numpy as np
import pytest
from harness import LARGE, noise
from support import run_python, scene, start_python

pytestmark = pytest.mark.usefixtures("local")

IMAGE = scene(150, 170, 3)
# Minutes of work.
ENDLESS = {"image": noise(*LARGE), "sigma_space": 90, "sigma_range": 30, "method": "exact"}


@pytest.mark.parametrize(
    ("operation", "arguments"),
    [
        ("bilateral", {"sigma_space": 12, "sigma_range": 40}),
        ("bilateral", {"sigma_space": 3, "sigma_range": 40, "method": "nystrom", "dtype": "uint8"}),
        ("bilateral", {"sigma_space": 2, "sigma_range": 20, "guide": scene(150, 170, seed=1)}),
        ("nlm", {"sigma_range": 60}),
        ("denoise", {}),
    ],
)
def test_bytes_and_report_are_the_servers_at_any_thread_count(remote, operation, arguments):
    def outcome(filters, **more):
        result = getattr(filters, operation)(IMAGE, request_id="same", **arguments, **more)
        return result.array.tobytes(), dataclasses.replace(result.report, timing=None)

    expected = outcome(remote)
    assert all(outcome(hdfilter, threads=n) == expected for n in (None, 0, 1, 2, 500))


def test_neither_grpc_nor_a_server_is_loaded(monkeypatch):
    monkeypatch.setenv("PATH", "")
    code = "print(works(), [name for name in sys.modules if name.startswith('grpc')])"
    assert run_python(code) == "True []"


@pytest.mark.parametrize(("threads", "variable"), [(1, ""), (None, "1")])
def test_one_thread_starts_no_other(local, monkeypatch, threads, variable):
    monkeypatch.setenv("HDFILTER_THREADS", variable)
    code = f"""
        image = numpy.random.default_rng(0).random((400, 400))
        before = len(os.listdir("/proc/self/task"))
        hdfilter.bilateral(image, 1, 0.3, threads={threads})
        print(len(os.listdir("/proc/self/task")) - before, end=" ")
        hdfilter.bilateral(image, 1, 0.3, threads=2)
        print(len(os.listdir("/proc/self/task")) - before)
    """
    assert run_python(code) == f"0 {min(local.server_info().threads, 2) - 1}"


@pytest.mark.parametrize("threads", [-1, 1.5, "many"])
def test_a_bad_thread_count_is_named(threads):
    with pytest.raises(hdfilter.InvalidArgumentError, match="threads is"):
        hdfilter.bilateral(IMAGE, 1, 20, threads=threads)


def test_a_contiguous_input_is_not_copied_and_may_be_read_only():
    image = noise(1000, 1000, 3)
    image.flags.writeable = False
    hdfilter.bilateral(image[:9], 0.5, 200)
    tracemalloc.start()
    hdfilter.bilateral(image, 0.5, 200, guide=image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert image.nbytes <= peak < 1.1 * image.nbytes


def test_other_threads_run_during_a_call_and_close_cancels_it():
    started = threading.Event()
    with ThreadPoolExecutor() as threads:
        with hdfilter.Client() as client:
            call = threads.submit(client.bilateral, **ENDLESS, progress=lambda _: started.set())
            assert started.wait(60)
        with pytest.raises(hdfilter.Error, match="cancelled"):
            call.result()


def test_96_threads_each_get_their_own_result():
    images = [IMAGE[:100, :120] + offset for offset in range(96)]
    barrier = threading.Barrier(96)

    def run(image):
        barrier.wait()
        return hdfilter.bilateral(image, 5, 30).array

    with ThreadPoolExecutor(96) as threads:
        for image, result in zip(images, threads.map(run, images), strict=True):
            np.testing.assert_array_equal(result, hdfilter.bilateral(image, 5, 30).array)


def test_progress_comes_on_the_callers_thread_and_an_exception_there_stops_the_work():
    seen = []

    def watch(fraction):
        seen.append((threading.current_thread(), fraction))
        if fraction > 0:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        hdfilter.bilateral(**ENDLESS | {"sigma_space": 20}, progress=watch)
    assert {thread for thread, _ in seen} == {threading.current_thread()}
    assert 0 < seen[-1][1] < 1


def test_a_timeout_ends_the_call():
    with pytest.raises(hdfilter.DeadlineExceededError, match="within the timeout"):
        hdfilter.bilateral(**ENDLESS, timeout=0.1)


def test_ctrl_c_ends_the_call_and_the_next_works():
    code = """
        import threading, time
        def announce():
            while threading.active_count() < 3:
                time.sleep(0.01)
            print("running")
        image = numpy.random.default_rng(0).random((3000, 3000))
        try:
            threading.Thread(target=announce).start()
            hdfilter.bilateral(image, 150, 0.3, method="exact")
        except KeyboardInterrupt:
            print(works())
    """
    with start_python(code) as python:
        try:
            assert python.stdout.readline() == "running\n"
            os.killpg(python.pid, signal.SIGINT)  # As a terminal does.
            assert python.communicate(timeout=60)[0] == "True\n"
        finally:
            python.kill()


def test_python_ends_while_a_daemon_thread_filters():
    code = """
        import threading
        started = threading.Event()
        image = numpy.random.default_rng(0).random((3000, 3000))
        options = {"method": "exact", "progress": lambda _: started.set()}
        threading.Thread(
            target=hdfilter.bilateral, args=(image, 150, 0.3), kwargs=options, daemon=True
        ).start()
        print(started.wait(60))
    """
    assert run_python(code) == "True"


def test_the_memory_budget_refuses_what_does_not_fit(monkeypatch):
    monkeypatch.setenv("HDFILTER_MEMORY_BUDGET", "3 MiB")
    client = hdfilter.Client()
    assert client.server_info().limits.memory_budget_bytes == 3 << 20
    with pytest.raises(hdfilter.ResourceExhaustedError, match="HDFILTER_MEMORY_BUDGET"):
        client.bilateral(noise(2000, 2000), 1, 30)
    monkeypatch.setenv("HDFILTER_MEMORY_BUDGET", "plenty")
    with pytest.raises(hdfilter.InvalidArgumentError, match="HDFILTER_MEMORY_BUDGET is 'plenty'"):
        hdfilter.Client().server_info()


def test_a_library_that_does_not_load_is_named(monkeypatch):
    monkeypatch.setenv("HDFILTER_CORE", __file__)
    with pytest.raises(hdfilter.UnavailableError, match=r"cannot load.*test_in_process"):
        hdfilter.Client().server_info()
