"""Uploads that are not to be trusted, limits, and clients that misbehave."""

import os
import select
import signal
import socket
import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from harness import ENDLESS, IDENTITY, QUICK, Gateway, Reply, encode, scene, until

SMALL = encode(scene(20, 20))
LARGE = encode(scene(1000, 1000))
WORKING = "hdfilter_http_working_requests"


def test_file_opens_no_other_path_or_url(gateway, tmp_path):
    secret = np.frombuffer(b"secret samples 1" * 4, "uint8").reshape(8, 8)
    raw = tmp_path / "image.raw"
    secret.tofile(raw)
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["data"] = secret
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file["data"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "data")
    with h5py.File(tmp_path / "external.h5", "w") as file:
        file.create_dataset("data", (8, 8), "uint8", external=[(str(raw), 0, 64)])
    with h5py.File(tmp_path / "virtual.h5", "w") as file:
        layout = h5py.VirtualLayout((8, 8), "uint8")
        layout[:] = h5py.VirtualSource(str(tmp_path / "other.h5"), "data", (8, 8))
        file.create_virtual_dataset("data", layout)
    bodies = [(tmp_path / f"{name}.h5").read_bytes() for name in ("link", "external", "virtual")]
    with socket.create_server(("127.0.0.1", 0)) as mock:
        url = f"http://127.0.0.1:{mock.getsockname()[1]}/image.raw"
        for target in raw, url, f"/vsicurl/{url}":
            fields = f"type: uint8\ndimension: 2\nsizes: 8 8\nencoding: raw\ndata file: {target}\n"
            bodies.append(f"NRRD0004\n{fields}\n".encode())
            bodies.append(
                '<VRTDataset rasterXSize="8" rasterYSize="8"><VRTRasterBand dataType="Byte" '
                f'band="1" subClass="VRTRawRasterBand"><SourceFilename>{target}</SourceFilename>'
                "</VRTRasterBand></VRTDataset>".encode()
            )
        for body in bodies:
            reply = gateway.call("/v1/bilateral", body, **IDENTITY, format="npy")
            assert reply.code in (400, 415)
            assert b"secret" not in reply.body
            assert str(gateway.folder) not in reply.json["error"]
        assert not select.select([mock], [], [], 0)[0]


def test_crash_costs_one_request():
    with Gateway() as gateway:
        (spare,) = until(gateway.decoders)
        os.kill(spare, signal.SIGSEGV)
        assert gateway.call("/v1/bilateral", SMALL, **QUICK).code == 200

        (spare,) = until(lambda: len(gateway.decoders()) == 1 and gateway.decoders())
        until(lambda: "Seccomp:\t2" in Path(f"/proc/{spare}/status").read_text())
        # The decoder waits for the result for as long as the filter takes.
        job = gateway.send("/v1/bilateral", LARGE, **ENDLESS | {"sigma_space": 25})
        until(lambda: Path(f"/proc/{spare}/cwd/image").exists())
        os.kill(spare, signal.SIGSEGV)
        assert "crashed" in Reply.of(job).error(400)
        assert gateway.call("/v1/bilateral", SMALL, **QUICK).code == 200
        until(lambda: gateway.metric("hdfilter_http_decoder_failures_total") == 1)


def test_slow_decoder_is_killed():
    with Gateway("--decoder-timeout", 0.001) as gateway:
        picture = encode(scene(1500, 1500, 3), "png", compress_level=1)
        assert "--decoder-timeout" in gateway.call("/v1/denoise", picture).error(413)
        until(lambda: len(gateway.decoders()) == 1)


def test_limits_refuse_before_the_work():
    def chunk(name, data):
        return (
            struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
        )

    with Gateway(
        "--max-upload-mib", 1, "--max-megapixels", 0.5, "--max-input-gib", 0.001
    ) as gateway:
        with gateway.begin("/v1/denoise", 1 << 40) as peer:
            assert peer.recv(99).startswith(b"HTTP/1.1 413")
        # These clients send all before they read.
        assert "--max-upload-mib" in gateway.call("/v1/denoise", bytes(20 << 20)).error(413)
        assert gateway.call("/v1/denoise", iter([bytes(1 << 20)] * 20)).error(413)

        header = chunk(b"IHDR", struct.pack(">IIBBBBB", 900, 900, 8, 0, 0, 0, 0))
        claim = b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", b"")
        assert "--max-megapixels" in gateway.call("/v1/denoise", claim).error(413)
        assert "--max-megapixels" in gateway.call("/v1/denoise", LARGE).error(413)
        deep = encode(np.zeros((500, 500, 4), "uint8"))
        assert "result would be" in gateway.call("/v1/denoise", deep, dtype="float64").error(413)
        until(lambda: gateway.metric("hdfilter_http_spooled_bytes") == 0)


def test_full_line_is_told_to_retry_and_hanging_up_frees_it():
    with Gateway("--jobs", 1, "--max-waiting", 1) as gateway:
        working = gateway.send("/v1/bilateral", LARGE, **ENDLESS)
        until(lambda: gateway.metric(WORKING) == 1)
        waiting = gateway.send("/v1/bilateral", SMALL, **QUICK)
        until(lambda: gateway.metric("hdfilter_http_waiting_requests") == 1)
        refused = gateway.call("/v1/bilateral", LARGE, **QUICK)
        assert "busy" in refused.error(429)
        assert refused.headers["Retry-After"] == "1"
        working.close()
        assert Reply.of(waiting).code == 200
        until(lambda: any(line.get("code") == 499 for line in gateway.log()))
        assert "timeout" in gateway.call("/v1/bilateral", LARGE, **ENDLESS, timeout=0.1).error(503)


def test_stalled_clients_hold_no_turn_and_are_closed():
    with Gateway("--jobs", 1, "--max-waiting", 0, "--idle-timeout", 2) as gateway:
        head = socket.create_connection(("127.0.0.1", gateway.port))
        dripping = [head, gateway.begin("/v1/denoise", 1 << 20)]
        assert gateway.call("/v1/bilateral", SMALL, **QUICK).code == 200

        def all_closed():
            for peer in list(dripping):
                try:
                    peer.sendall(b"A")
                except OSError:
                    dripping.remove(peer)
            return not dripping

        until(all_closed)
        # A filter that outlasts the idle timeout is no pause of the client's.
        assert "timeout" in gateway.call("/v1/bilateral", LARGE, **ENDLESS, timeout=3).error(503)


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Host": "localhost:1"}, 200),
        ({"Host": "[::1]:80", "Origin": "http://[::1]:80"}, 200),
        ({"Host": "other.example"}, 403),
        ({"Host": "127.0.0.1.other.example", "Origin": "http://127.0.0.1.other.example"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_foreign_host_or_origin_is_refused(gateway, headers, code):
    assert gateway.call("/v1/info", SMALL, headers).code == code
    assert gateway.call("/", None, headers).code == code


def test_proxys_name_can_be_allowed():
    with Gateway("--allow-host", "own.example") as gateway:
        assert gateway.call("/", None, {"Host": "own.example:443"}).code == 200
        assert gateway.call("/", None, {"Origin": "https://own.example"}).code == 200
        assert gateway.call("/", None, {"Origin": "https://other.example"}).code == 403


def test_sigterm_finishes_what_was_begun():
    with Gateway() as gateway:
        idle = gateway.send("/healthz")
        Reply.of(idle)
        begun = gateway.begin("/v1/denoise", len(SMALL))
        begun.sendall(SMALL[:99])
        until(lambda: gateway.metric("hdfilter_http_spooled_bytes"))
        gateway.process.terminate()
        until(lambda: gateway.log()[-1]["event"] == "draining")
        idle.request("GET", "/healthz")
        assert "stopping" in Reply.of(idle).error(503)
        with pytest.raises(ConnectionError):
            gateway.call("/healthz")
        begun.sendall(SMALL[99:])
        assert begun.recv(99).startswith(b"HTTP/1.1 200")
        assert gateway.process.wait(60) == 0
        assert not any(gateway.folder.iterdir())


def test_drain_has_an_end():
    with Gateway("--drain-timeout", 0.1) as gateway:
        job = gateway.send("/v1/bilateral", LARGE, **ENDLESS)
        until(lambda: gateway.metric(WORKING) == 1)
        gateway.process.terminate()
        assert "stopping" in Reply.of(job).error(503)
        assert gateway.process.wait(60) == 0
