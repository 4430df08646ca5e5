import os

import hdfilter
import pytest
from harness import BIN, Server


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "error::hdfilter.FilterWarning")
    # Calls that name no server must use what was just built, whatever the shell has set.
    for name in [name for name in os.environ if name.startswith("HDFILTER_")]:
        if name not in ("HDFILTER_BIN", "HDFILTER_CORE"):
            del os.environ[name]
    os.environ["PATH"] = f"{BIN}:{os.environ['PATH']}"


@pytest.fixture(scope="session")
def server():
    with Server() as server:
        yield server


@pytest.fixture(scope="session")
def remote(server):
    with hdfilter.Client(server.address) as client:
        yield client


@pytest.fixture(scope="session")
def local():
    if os.environ.get("HDFILTER_CORE") == "off":
        pytest.skip("the core's library is not in use")
    with hdfilter.Client() as client:
        yield client


@pytest.fixture(scope="session", params=["local", "remote"])
def client(request):
    """Filters in this process, and then on a server."""
    return request.getfixturevalue(request.param)
