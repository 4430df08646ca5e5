"""What `cmake --install` leaves, used from outside the checkout."""

import math
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from harness import BIN, ENVIRONMENT, Server


def check(*command, cwd=None):
    return subprocess.check_output(command, cwd=cwd, env=ENVIRONMENT, text=True)


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    check("cmake", "--install", BIN.parent, "--prefix", folder)
    return folder


def test_installed_cli_filters_an_image(prefix, tmp_path):
    np.save(tmp_path / "in.npy", np.tile(np.uint8([100, 102]), (16, 8)))
    flags = ["--sigma-space=3", "--sigma-range=50"]
    check(prefix / "bin/hdfilter", "bilateral", "in.npy", "out.npy", *flags, cwd=tmp_path)
    assert (np.load(tmp_path / "out.npy") == 101).all()


def test_cmake_project_links_the_core_and_the_client(prefix, tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "install", tmp_path, dirs_exist_ok=True)
    check("cmake", "-B", "build", "-G", "Ninja", f"-DCMAKE_PREFIX_PATH={prefix}", cwd=tmp_path)
    check("cmake", "--build", "build", cwd=tmp_path)
    with Server() as server:
        printed = check(tmp_path / "build/consumer", server.address)
    expected = pytest.approx(10 / (1 + 2 / math.e), abs=1e-3)
    assert [float(word) for word in printed.split()] == [expected, expected]


@pytest.mark.parametrize(("version", "found"), [("0.2.0", True), ("3.0.0", True), ("0.0.9", False)])
def test_later_versions_serve_a_project_that_asks_for_the_first(prefix, tmp_path, version, found):
    (rule,) = prefix.rglob("hdfilter-config-version.cmake")
    present = check(prefix / "bin/hdfilter", "--version").split()[-1]
    (tmp_path / rule.name).write_text(rule.read_text().replace(present, version))
    (tmp_path / "hdfilter-config.cmake").touch()
    script = tmp_path / "find.cmake"
    script.write_text(f"find_package(hdfilter 0.1 REQUIRED PATHS {tmp_path} NO_DEFAULT_PATH)")
    assert (subprocess.run(["cmake", "-P", script], check=False).returncode == 0) == found
