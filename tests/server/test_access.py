"""TLS, tokens and sockets, with a stock client and with the CLI."""

import json
import re
import shutil
import signal
import subprocess
import time

import grpc
import numpy as np
import pytest
from harness import (
    IDENTITY,
    Server,
    Stub,
    failure,
    messages,
    noise,
    request,
    run,
    samples,
    wait_for,
)

IMAGE = noise(8, 8)
TOKEN = "s3cret-t0ken"
# The server's name, if its certificate is from this authority.
NAMES = {"ca": "filters.test", "stranger": "stranger"}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """A CA, a server and a client that it signed, a stranger that it did not, and a token."""
    folder = tmp_path_factory.mktemp("keys")
    signed = "-CA ca.pem -CAkey ca.key -addext subjectAltName=DNS:filters.test"
    for name, extra in {"ca": "", "stranger": "", "server": signed, "client": signed}.items():
        command = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "
            f"-subj /CN={name} -keyout {name}.key -out {name}.pem {extra}"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    (folder / "token").write_bytes(f"\ufeff{TOKEN}\r\n".encode())
    return folder


def tls_flags(keys):
    return ["--tls-cert", keys / "server.pem", "--tls-key", keys / "server.key"]


def filter_with_cli(server, folder, *flags, env=None):
    np.save(folder / "in.npy", IMAGE)
    paths = [folder / "in.npy", folder / "out.npy"]
    flags = [
        "--sigma-space=1",
        "--sigma-range=9",
        "--retries=0",
        "--server",
        server.address,
        *flags,
    ]
    return run("hdfilter", "bilateral", *paths, *flags, env=env)


def test_token_guards_the_service_but_not_health_and_is_never_logged(keys):
    with Server("--token-file", keys / "token") as server:
        assert server.ready()
        for value in [None, TOKEN, f"Bearer {TOKEN[:-1]}x", f"Bearer {TOKEN}x"]:
            metadata = [("authorization", value)] if value else []
            for error in (
                server.filter.future(request(IMAGE), metadata=metadata).exception(),
                server.info.future(b"", metadata=metadata).exception(),
                failure(server.stream(messages(IMAGE), metadata=metadata)),
            ):
                assert error.code() == grpc.StatusCode.UNAUTHENTICATED
        metadata = [("authorization", f"Bearer {TOKEN}")]
        assert server.filter(request(IMAGE), metadata=metadata).output.data
    assert len(server.events("request")) == 9
    assert TOKEN[:-1] not in "".join(server.lines)


def test_cli_sends_the_token_and_needs_none_for_health(keys, tmp_path):
    with Server("--token-file", keys / "token") as server:
        assert "--token-file" in filter_with_cli(server, tmp_path).stderr
        env = {"HDFILTER_TOKEN_FILE": str(keys / "token")}
        assert filter_with_cli(server, tmp_path, env=env).returncode == 0
        assert run("hdfilter", "health", "--server", server.address).returncode == 0


def test_tls_server_takes_only_clients_that_trust_it(keys, tmp_path):
    name = ["--tls-server-name", "filters.test"]
    with Server(*tls_flags(keys)) as server:
        trust = grpc.ssl_channel_credentials((keys / "ca.pem").read_bytes())
        override = [("grpc.ssl_target_name_override", "filters.test")]
        stub = Stub(grpc.secure_channel(server.address, trust, override))
        assert stub.filter(request(IMAGE, IDENTITY)).output.data == IMAGE.tobytes()
        stub.channel.close()
        for flags, status in [
            (["--tls-ca", keys / "ca.pem", *name], 0),
            (["--tls-ca", keys / "ca.pem"], 1),
            (["--tls-ca", keys / "stranger.pem", *name], 1),
            ([], 1),
        ]:
            assert filter_with_cli(server, tmp_path, *flags).returncode == status


def test_mutual_tls_takes_only_clients_that_the_ca_signed(keys, tmp_path):
    trust = ["--tls-ca", keys / "ca.pem", "--tls-server-name", "filters.test"]
    with Server(*tls_flags(keys), "--tls-client-ca", keys / "ca.pem") as server:
        assert filter_with_cli(server, tmp_path, *trust).returncode == 1
        for name, status in [("client", 0), ("stranger", 1)]:
            identity = ["--client-cert", keys / f"{name}.pem", "--client-key", keys / f"{name}.key"]
            assert filter_with_cli(server, tmp_path, *trust, *identity).returncode == status


def test_health_port_needs_no_tls_and_filters_nothing(keys):
    with Server(*tls_flags(keys), "--health-listen=127.0.0.1:0", "--drain-delay=60") as server:
        address = server.started["health_address"]
        stub = Stub(grpc.insecure_channel(address))
        assert failure(lambda: stub.filter(request(IMAGE))).code() == grpc.StatusCode.UNIMPLEMENTED
        assert run("hdfilter-server", "--probe", "--health-listen", address).returncode == 0
        server.process.terminate()
        wait_for(lambda: server.events("draining"))
        assert run("hdfilter-server", "--probe", "--health-listen", address).returncode == 1


def test_token_is_replaced_with_no_restart_and_a_bad_one_changes_nothing(tmp_path):
    def accepted(token):
        call = server.info.future(b"", metadata=[("authorization", f"Bearer {token}")])
        return call.exception() is None

    (tmp_path / "token").write_text("first")
    with Server("--token-file", tmp_path / "token") as server:
        # Some of them come while the main thread is busy.
        for _ in range(300):
            server.process.send_signal(signal.SIGHUP)
            time.sleep(0.001)
        wait_for(lambda: server.events("reloaded"))
        assert accepted("first")
        (tmp_path / "token").write_text("two words")
        assert "one word" in wait_for(lambda: server.events("reload_failed"))[0]["message"]
        assert accepted("first")
        (tmp_path / "token").write_text("second")
        wait_for(lambda: accepted("second"))
        assert not accepted("first")


def test_certificates_are_replaced_with_no_restart_and_only_as_a_matching_pair(keys, tmp_path):
    def client(authority, identity):
        files = [f"{authority}.pem", f"{identity}.key", f"{identity}.pem"]
        trust = grpc.ssl_channel_credentials(*[(keys / name).read_bytes() for name in files])
        options = {"grpc.ssl_target_name_override": NAMES[authority]}
        options["grpc.use_local_subchannel_pool"] = 1
        return Stub(grpc.secure_channel(server.address, trust, list(options.items())))

    def accepted(stub):
        return stub.info.future(b"").exception() is None

    for name in ("server.pem", "server.key", "ca.pem"):
        shutil.copy(keys / name, tmp_path)
    with Server(*tls_flags(tmp_path), "--tls-client-ca", tmp_path / "ca.pem") as server:
        earlier = client("ca", "client")
        image = noise(1500, 1500, 3)
        assert samples(earlier.stream(messages(image, IDENTITY))) == image.tobytes()
        shutil.copy(keys / "stranger.pem", tmp_path / "server.pem")
        wait_for(lambda: any("must match" in line for line in server.lines))
        assert accepted(client("ca", "client"))

        shutil.copy(keys / "stranger.key", tmp_path / "server.key")
        shutil.copy(keys / "stranger.pem", tmp_path / "ca.pem")
        wait_for(lambda: accepted(client("stranger", "stranger")))
        assert not accepted(client("stranger", "client"))
        assert accepted(earlier)
        earlier.channel.close()


def test_incomplete_credentials_stop_the_server_from_starting(keys, tmp_path):
    (tmp_path / "empty").touch()
    for flags, phrase in [
        (["--tls-client-ca", keys / "ca.pem"], "--tls-cert"),
        ([*tls_flags(keys), "--tls-client-ca", tmp_path / "empty"], "PEM"),
        (["--tls-cert", keys / "server.pem", "--tls-key", keys / "client.key"], "must match"),
        (["--token-file", tmp_path / "empty"], "one word"),
        (["--token-file", tmp_path / "absent"], "No such file"),
    ]:
        result = run("hdfilter-server", "--listen=127.0.0.1:0", "--metrics-listen=off", *flags)
        assert result.returncode != 0
        assert phrase in result.stderr


def test_unix_socket_serves_the_cli(tmp_path):
    with Server("--listen", f"unix:{tmp_path}/socket") as server:
        result = filter_with_cli(server, tmp_path, "--json")
        assert server.logged(json.loads(result.stdout)["request_id"])["status"] == "OK"


def test_default_addresses_are_loopback():
    help_text = run("hdfilter-server", "--help").stdout
    assert re.findall(r"\((\S+):\d+\)", help_text) == ["127.0.0.1"] * 2
