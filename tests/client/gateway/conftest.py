import subprocess

import pytest
from harness import BIN, ENVIRONMENT, Gateway


@pytest.fixture(scope="module")
def gateway():
    with Gateway() as started:
        yield started


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the program in the test's own folder, and returns its output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        command = [BIN / "hdfilter", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
