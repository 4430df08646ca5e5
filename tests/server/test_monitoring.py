"""The log, the metrics, and the dashboard and alerts that read them."""

import json
import os
import re
import shutil
import socket
import subprocess
import urllib.error
import urllib.parse
from pathlib import Path

import pytest
import yaml
from harness import (
    DIRECT,
    ENDLESS,
    IDENTITY,
    LARGE,
    Server,
    failure,
    header,
    noise,
    request,
    wait_for,
)

DEPLOY = Path(__file__).parents[2] / "deploy"
IMAGE = noise(200, 300)
# A window wide enough for auto to approximate.
WIDE = {"bilateral": {"sigma_space": [10], "sigma_range": [60]}}


def promtool(*arguments, **options):
    if os.environ.get("HDFILTER_PACKAGES") == "conda" and not shutil.which("promtool"):
        pytest.skip("conda-forge's Prometheus has no promtool")
    subprocess.run(["promtool", *arguments], check=True, **options)


def test_each_request_has_one_log_line_with_the_id_that_the_report_echoes():
    hostile = 'a"}\n{"event":"forged"}\x1b[2J\\ é\u2028 %v {}'
    with Server() as server:
        made = server.filter(request(IMAGE)).report.request_id
        assert server.filter(request(IMAGE, request_id=hostile)).report.request_id == hostile
        line = server.logged(made)
    assert {line["request_id"] for line in server.events("request")} == {made, hostile}
    assert len(server.events("request")) == 2
    assert all(text[:-1].isprintable() for text in server.lines)
    assert (line["status"], line["operation"], line["shape"]) == ("OK", "bilateral", "200x300")


def test_callers_trace_and_request_id_reach_the_log_and_its_address_cannot_be_forged():
    trace = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"
    metadata = [("traceparent", trace), ("x-request-id", "7" * 7000), ("hdfilter-peer", "forged")]
    with Server() as server:
        line = server.logged(server.filter(request(IMAGE), metadata=metadata).report.request_id)
    assert (line["traceparent"], line["x_request_id"]) == (trace, "7" * 125 + "...")
    assert line["peer"].startswith("ipv4:127.0.0.1:")


def test_log_line_is_short_whatever_the_request_held():
    many = {"bilateral": {"sigma_space": [1], "sigma_range": [-1 / 3] * 30_000}}
    with Server() as server:
        failure(server.stream([header((8, 8, 30_000), many, request_id="\x01" * 128)]))
        failure(server.stream([header((8, 8), guide={"type": 1, "shape": [9] * 500_000})]))
    assert len(server.events("request")) == 2
    assert max(map(len, server.lines)) < 4000


def test_metrics_count_requests_and_follow_the_conventions():
    with Server() as server:
        for _ in range(3):
            server.filter(request(IMAGE, IDENTITY))
        psnr = server.filter(request(IMAGE, WIDE)).report.error.psnr_db
        failure(server.stream([header((0, 0))]))
        wait_for(lambda: len(server.events("request")) == 5)

        exact = 'method="exact",operation="bilateral"'
        assert server.metric(f'hdfilter_requests_total{{{exact},status="OK"}}') == 3
        assert server.metric(f"hdfilter_pixels_total{{{exact}}}") == 3 * 200 * 300
        assert server.metric(f"hdfilter_queue_duration_seconds_count{{{exact}}}") == 3
        assert server.metric(f"hdfilter_psnr_decibels_count{{{exact}}}") == 0
        auto = 'method="auto",operation="bilateral"'
        assert server.metric(f"hdfilter_psnr_decibels_sum{{{auto}}}") == pytest.approx(psnr)
        invalid = 'method="unknown",operation="unknown",status="INVALID_ARGUMENT"'
        assert server.metric(f"hdfilter_requests_total{{{invalid}}}") == 1
        promtool("check", "metrics", input=server.scrape().encode())


HEALTHY = {
    'up{job="hdfilter"}': "1x30",
    'hdfilter_requests_total{status="OK"}': "0+600x30",
    'hdfilter_requests_total{status="INVALID_ARGUMENT"}': "0+600x30",
    'hdfilter_requests_total{status="INTERNAL"}': "0x30",
    "hdfilter_queued_jobs": "3x30",
    "hdfilter_max_queued_jobs": "64x30",
    "process_resident_memory_bytes": "500x30",
    "hdfilter_memory_budget_bytes": "1000x30",
}
FAULTS = {
    "HdfilterDown": {'up{job="hdfilter"}': "0x30"},
    "HdfilterInternalErrors": {'hdfilter_requests_total{status="INTERNAL"}': "0x20 1x10"},
    "HdfilterRefusing": {'hdfilter_requests_total{status="RESOURCE_EXHAUSTED"}': "0+100x30"},
    "HdfilterQueueNearlyFull": {"hdfilter_queued_jobs": "60x30"},
    "HdfilterMemoryAboveBudget": {"process_resident_memory_bytes": "1300x30"},
}


def alert_rules():
    (group,) = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    return group["rules"]


def assert_alerts(cases, folder):
    """Each case is the series that Prometheus has, and the one alert that they raise, or None."""
    # Without their labels and text, a test need not repeat those.
    labels = {"job": "hdfilter", "app_kubernetes_io_name": "hdfilter"}
    rules = [{**rule, "labels": labels, "annotations": {}} for rule in alert_rules()]
    firing = [{"exp_labels": labels}]
    tests = [
        {
            "interval": "1m",
            "input_series": [{"series": s, "values": v} for s, v in series.items()],
            "alert_rule_test": [
                {"eval_time": "25m", "alertname": name, "exp_alerts": firing * (name == raised)}
                for name in FAULTS
            ],
        }
        for series, raised in cases
    ]
    (folder / "rules.json").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    (folder / "test.json").write_text(json.dumps({"rule_files": ["rules.json"], "tests": tests}))
    promtool("test", "rules", folder / "test.json")


def test_each_fault_raises_its_own_alert_and_no_other(tmp_path):
    promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert {rule["alert"] for rule in alert_rules()} == set(FAULTS)
    assert_alerts([(HEALTHY | fault, name) for name, fault in FAULTS.items()], tmp_path)


def test_server_is_down_if_its_target_fails_or_vanishes_in_compose_or_kubernetes(tmp_path):
    deployment = yaml.safe_load((DEPLOY / "kubernetes/deployment.yaml").read_text())
    ((label, name),) = deployment["spec"]["template"]["metadata"]["labels"].items()
    pod = f'up{{job="kubernetes-pods",{re.sub("[./]", "_", label)}="{name}"}}'
    stranger = {'up{job="kubernetes-pods",app_kubernetes_io_name="other"}': "0x30"}
    fates = {"1x30": None, "1x15 0x15": "HdfilterDown", "1x15 stale": "HdfilterDown"}
    cases = [
        (stranger | {target: values}, raised)
        for target in ('up{job="hdfilter"}', pod)
        for values, raised in fates.items()
    ]
    assert_alerts(cases, tmp_path)


@pytest.fixture
def scraped(tmp_path):
    """A server, and a function that queries a Prometheus which scrapes it."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"

    def query(expression):
        url = f"http://{address}/api/v1/query?" + urllib.parse.urlencode({"query": expression})
        try:
            with DIRECT.open(url) as response:
                return [series["value"][1] for series in json.load(response)["data"]["result"]]
        except urllib.error.URLError as error:
            # It has not yet begun to listen, or to answer.
            if getattr(error, "code", 503) != 503:
                raise
            return []

    with Server("--max-work", 1e12) as server:
        job = {"job_name": "hdfilter", "scrape_interval": "200ms"}
        job["static_configs"] = [{"targets": [server.started["metrics_address"]]}]
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump({"scrape_configs": [job]}))
        command = [
            "prometheus",
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            "--log.level=warn",
        ]
        with subprocess.Popen(
            [*command, f"--web.listen-address={address}"], cwd=tmp_path
        ) as process:
            try:
                yield server, query
            finally:
                process.kill()


def test_prometheus_answers_every_query_of_the_dashboard_and_the_alerts(scraped):
    server, query = scraped
    dashboard = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    # With "bool", a comparison has a value whether or not the alert would fire.
    queries += [re.sub(r" ([<>]|==) ", r" \1 bool ", rule["expr"]) for rule in alert_rules()]
    assert len(queries) > 10

    wait_for(lambda: query("hdfilter_build_info"))
    # A rate needs two scrapes with different counts.
    for total in ("2", "4"):
        server.filter(request(IMAGE, WIDE))
        failure(server.stream([header(LARGE, ENDLESS)]))
        wait_for(lambda total=total: query("sum(hdfilter_requests_total)") == [total])
    for expression in queries:
        answer = query(expression.replace("$__rate_interval", "1m"))
        assert answer, expression
        assert "NaN" not in answer, expression
