import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

OUTPUTS = [
    "tif",
    "ome.tif",
    "hdr",
    "npy",
    "npz",
    "mat",
    "nii",
    "nii.gz",
    "png",
    "jpg",
    "webp",
    "exr",
]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Usage"),
        ("blur in.npy out.npy", "blur"),
        ("bilateral in.npy out.npy --sigma-space 1", "--sigma-range is required"),
        ("bilateral in.npy out.npy --sigma-space 1,x --sigma-range 1", "--sigma-space is '1,x'"),
        ("bilateral in.npy out.npy --sigma-space -1 --sigma-range 1", "sigma_space"),
        ("bilateral in.npy out.npy --sigma-space 1 --sigma-range nan", "sigma_range"),
        ("nlm in.npy out.npy --sigma-range 1 --border zero", "reflect|replicate|clip|wrap"),
        ("nlm in.npy out.npy --sigma-range 1 --guide small.npy", "guide"),
        ("nlm in.npy out.npy --sigma-range 1 --axes zyx", "names 3 axes but the file has 2"),
        ("nlm in.npy out.npy --sigma-range 1 --axes yy", "at most once"),
        ("nlm in.npy out.npy --sigma-range 1 --pass-through 1", "--pass-through names channel 1"),
        ("nlm in.npy out.npy --sigma-range 1 --preview ./in.npy", "would overwrite"),
        ("nlm in.npy out.npy --sigma-range 1 --max-input-gib 1e-9", "raise --max-input-gib"),
        ("nlm in.npy out.npy small.npy --sigma-range 1", "--out-dir"),
        ("nlm absent.npy out.npy --sigma-range 1", "absent.npy: No such file"),
        ("nlm in.npy absent/out.npy --sigma-range 1", "folder does not exist"),
        ("nlm in.npy out.xyz --sigma-range 1", "end it with one of"),
    ],
)
def test_bad_usage_exits_with_2_and_harms_nothing(cli, noise, arguments, message):
    np.save("in.npy", noise(8, 8))
    np.save("small.npy", noise(4, 4))
    Path("out.npy").write_text("precious")
    assert message in cli.run(*arguments.split(), status=2).stderr
    assert sorted(os.listdir()) == ["in.npy", "out.npy", "small.npy"]
    assert Path("out.npy").read_text() == "precious"


@pytest.mark.parametrize(
    ("shape", "dtype", "target", "message"),
    [
        (
            (4, 4, 200),
            "uint8",
            "out.png",
            "PNG cannot hold 200 channels: write to one of .hdr, .tif",
        ),
        ((4, 4, 3), "float32", "out.jpg", "JPEG cannot hold float32 samples"),
        ((4, 4, 4, 1), "uint8", "out.hdr", "ENVI cannot hold a volume: write to one of .tif"),
    ],
)
def test_a_format_that_cannot_hold_the_result_is_refused_before_any_request(
    cli, noise, shape, dtype, target, message
):
    np.save("in.npy", noise(*shape, dtype=dtype))
    assert message in cli.refuse("in.npy", "--server", "unix:absent.sock", target=target)


def test_an_absent_server_exits_with_1(cli, noise):
    np.save("in.npy", noise(8, 8))
    cli.run(
        "bilateral",
        "in.npy",
        "out.npy",
        *cli.blur,
        "--server",
        "unix:absent.sock",
        "--retries",
        0,
        status=1,
    )
    assert os.listdir() == ["in.npy"]


@pytest.mark.parametrize("extension", OUTPUTS)
def test_a_write_that_fails_leaves_the_old_file(cli, noise, extension):
    np.save("in.npy", noise(100, 100, 3))
    target = Path(f"out.{extension}")
    target.write_text("precious")

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    done = cli.run(
        "bilateral", "in.npy", target, *cli.identity, status=1, preexec_fn=limit_file_size
    )
    assert "cannot write" in done.stderr
    assert sorted(os.listdir()) == ["in.npy", target.name]
    assert target.read_text() == "precious"


@pytest.mark.parametrize(
    "extension", [*OUTPUTS, "jp2", "j2k", "nc", "h5", "fits", "nrrd", "mrc", "bmp", "ppm", "pfm"]
)
def test_a_disk_that_fills_at_the_last_byte_is_called_full(cli, noise, extension):
    np.save("in.npy", noise(30, 40, 3))
    Path("whole").mkdir()
    cli.copy("in.npy", f"whole/out.{extension}")
    most = max(path.stat().st_size for path in Path("whole").iterdir()) - 1

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))

    arguments = "bilateral", "in.npy", f"out.{extension}", *cli.identity
    assert "disk is full" in cli.run(*arguments, status=1, preexec_fn=limit_file_size).stderr
    assert sorted(os.listdir()) == ["in.npy", "whole"]


def test_ctrl_c_while_writing_leaves_the_old_file(cli, noise):
    np.save("in.npy", noise(2000, 2000, 3))
    Path("out.webp").write_text("precious")
    command = [cli.program, "bilateral", "in.npy", "out.webp", *map(str, cli.identity)]
    with subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while len(os.listdir()) == 2 and process.poll() is None:
            time.sleep(0.002)
        process.send_signal(signal.SIGINT)
    assert process.returncode == -signal.SIGINT
    assert sorted(os.listdir()) == ["in.npy", "out.webp"]
    assert Path("out.webp").read_text() == "precious"


def test_replacing_a_file_keeps_its_permissions_and_links(cli, noise):
    np.save("in.npy", noise(8, 8))
    Path("real.npy").touch(0o600)
    Path("link.npy").symlink_to("real.npy")
    cli.copy("in.npy", "link.npy")
    assert Path("link.npy").is_symlink()
    assert Path("real.npy").stat().st_mode & 0o777 == 0o600
    assert_array_equal(np.load("real.npy"), np.load("in.npy"))


@pytest.mark.parametrize("extension", [*OUTPUTS, "flo"])
def test_a_truncated_file_is_refused(cli, noise, extension):
    np.save("in.npy", noise(60, 60, 2 if extension == "flo" else 3))
    path = Path("whole.img" if extension == "hdr" else f"whole.{extension}")
    cli.copy("in.npy", path)
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) * 3 // 4])
    assert "truncated" in cli.refuse(path)


def test_a_batch_spares_both_files_of_a_pair(cli, noise):
    np.save("in.npy", noise(9, 8, 5))
    cli.copy("in.npy", "scene.dat")
    original = Path("scene.dat").read_bytes()
    flags = *cli.blur, "--out-dir", ".", "--out-format", "hdr"
    assert "would replace an input" in cli.run("bilateral", "scene.dat", *flags, status=2).stderr
    assert Path("scene.dat").read_bytes() == original


@pytest.mark.skipif("HDFILTER_SANITIZED" in os.environ, reason="Sanitizers reserve terabytes")
@pytest.mark.parametrize("mebibytes", [500, 700, 900])
def test_a_limit_on_address_space_does_not_hang_it(cli, noise, mebibytes):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (mebibytes << 20, mebibytes << 20))

    np.save("in.npy", noise(64, 64))
    cli.run("bilateral", "in.npy", "out.npy", *cli.blur, "--threads", 2, preexec_fn=limit)
