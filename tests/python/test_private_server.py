"""The server that the package starts when none is named and it has no core."""

import os
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import hdfilter
import numpy as np
import pytest
from harness import wait_for
from support import scene, start_python


@pytest.fixture(autouse=True)
def without_the_core(monkeypatch):
    monkeypatch.setenv("HDFILTER_CORE", "off")


@pytest.fixture
def folder(monkeypatch):
    """The temporary folder, for this process and those that it starts."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        monkeypatch.setenv("TMPDIR", name)
        monkeypatch.setattr(tempfile, "tempdir", name)
        yield Path(name)


def servers_in(folder):
    """The ids of the servers that listen in `folder`."""
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            words = path.read_bytes().split(b"\0")
        except OSError:
            continue
        if words[1:] and words[1].startswith(f"--listen=unix:{folder}/".encode()):
            found.append(int(path.parent.name))
    return found


def test_it_is_private_ignores_other_servers_settings_and_stops_at_close(folder, monkeypatch):
    monkeypatch.setenv("HDFILTER_TOKEN_FILE", "meant for another")
    monkeypatch.setenv("HDFILTER_MEMORY_BUDGET", "100MiB")
    with hdfilter.Client(threads=1) as client:
        info = client.server_info()
        assert (info.threads, info.limits.memory_budget_bytes) == (1, 100 << 20)
        assert len(servers_in(folder)) == 1
        assert [each.stat().st_mode & 0o777 for each in folder.iterdir()] == [0o700]
    assert (servers_in(folder), list(folder.iterdir())) == ([], [])


@pytest.mark.parametrize("ending", ["exit", "kill"])
def test_one_serves_all_calls_and_ends_with_python(folder, ending):
    with start_python("print(works() and works()); sys.stdin.read()") as python:
        assert python.stdout.readline() == "True\n"
        assert len(servers_in(folder)) == 1
        if ending == "kill":
            python.kill()
    wait_for(lambda: not servers_in(folder) and not list(folder.iterdir()))


def test_ctrl_c_ends_the_call_and_leaves_the_server_for_the_next(folder):
    code = """
        image = numpy.random.default_rng(0).random((2000, 2000))
        try:
            hdfilter.bilateral(image, 90, 0.3, method="exact", progress=lambda _: print("running"))
        except KeyboardInterrupt:
            print(works())
            sys.stdin.read()
    """
    with start_python(code) as python:
        assert python.stdout.readline() == "running\n"
        before = servers_in(folder)
        os.killpg(python.pid, signal.SIGINT)  # As a terminal does.
        assert next(line for line in python.stdout if line.strip("runig\n")).endswith("True\n")
        assert servers_in(folder) == before


def test_more_threads_than_a_servers_usual_queue_are_all_served():
    image = scene(96, 96, 3)
    with hdfilter.Client(threads=1, retries=0) as client, ThreadPoolExecutor(96) as threads:
        results = list(threads.map(lambda _: client.nlm(image, 60).array.tobytes(), range(96)))
    assert len(set(results)) == 1


def test_one_that_died_is_replaced(folder):
    with hdfilter.Client() as client:
        client.server_info()
        (first,) = servers_in(folder)
        os.kill(first, signal.SIGKILL)

        def answers():
            try:
                return client.server_info()
            except hdfilter.UnavailableError:
                return None

        wait_for(answers)
        assert servers_in(folder) not in ([], [first])


def test_a_temporary_folder_too_deep_for_a_socket_does_no_harm(folder, monkeypatch):
    (folder / ("deep" * 30)).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder / ("deep" * 30)))
    with hdfilter.Client() as client:
        assert client.bilateral(np.ones(3), 1, 1).array.tolist() == [1, 1, 1]


def test_without_the_program_the_error_says_what_to_install(folder, monkeypatch):
    monkeypatch.setenv("PATH", str(folder))
    with pytest.raises(
        hdfilter.UnavailableError, match=r"(?s)HDFILTER_SERVER.*\./dev build"
    ) as got:
        hdfilter.Client().server_info()
    # pip fetches the libraries, so the compiler is all that is lacking.
    assert "pip downloads the sources" in str(got.value)
    assert "g++" in str(got.value) or "gcc" in str(got.value)


def test_a_failed_start_gives_the_servers_words(folder, monkeypatch):
    monkeypatch.setenv("HDFILTER_MEMORY_BUDGET", "plenty")
    with pytest.raises(hdfilter.UnavailableError, match=r"did not start.*--memory-budget"):
        hdfilter.Client().server_info()
    assert not list(folder.iterdir())
