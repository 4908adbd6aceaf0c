"""/metrics, the alert rules and the dashboard, as Prometheus judges them."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest
import yaml

from lab.hosts import Lab
from lab.sas import inbound, new_sa, outbound, protect
from lab.sites import Site, Wire
from lab.traffic import datagram_socket
from lab.waiting import wait_until

ROOT = Path(__file__).parents[2]
MONITORING = ROOT / "packaging/monitoring"
LISTENER = "http://127.0.0.1:9464"
ODD_ID = 'a "quoted\\ ïd'


def promtool(*arguments, stdin=None):
    result = subprocess.run(["promtool", *arguments], input=stdin, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture(scope="module")
def watched():
    """A gateway with metrics for two of its three SAs, and a Prometheus beside it."""
    with Lab() as lab:
        site = Site(Wire(lab), "west", 1)
        gateway, here, there = site.gateway, site.wan[4], site.wire.address[4]
        gateway.host.ip("link set lo up")
        config = (MONITORING / "prometheus.yml").read_text().replace("15s", "1s")
        (lab.folder / "prometheus.yml").write_text(config.replace("alerts.yml", str(MONITORING / "alerts.yml")))
        gateway.host.start(f"prometheus --config.file {lab.folder}/prometheus.yml "
                           f"--storage.tsdb.path {lab.folder}/series --web.listen-address 127.0.0.1:9090")
        gateway.config |= {
            "metrics": {"listen": LISTENER, "maxSas": 2},
            "policies": [protect(site.networks[:1], ["198.19.2.0/24"])],
            "sas": [outbound(new_sa(here, there, id=ODD_ID, sequence=2**31 - 3, lifetime={"hard": {"packets": 12}})),
                    inbound(new_sa(there, here, id="b")), inbound(new_sa(there, here, id="c"))]}
        gateway.start()
        sender = datagram_socket(site.host, site.address[4])
        for target in "198.19.2.2", "198.19.2.2", "198.19.2.2", "198.19.3.2":
            sender.sendto(bytes(72), (target, 9))
        wait_until("all are counted", lambda: (gateway.counter("encrypted"), gateway.drops("no-policy")) == (3, 1))
        yield gateway


def curl(gateway, arguments):
    return gateway.host.attempt(f"curl --silent --noproxy '*' {arguments}").stdout


def query(gateway, expression, time=""):
    form = shlex.quote(f"query={expression}")
    text = curl(gateway, f"http://127.0.0.1:9090/api/v1/query --data time={time} --data-urlencode {form}")
    if not text.startswith("{"):
        return None
    assert json.loads(text)["status"] == "success", f"{expression}: {text}"
    return json.loads(text)["data"]["result"]


@pytest.fixture(scope="module")
def ask(watched):
    """Queries as of a good scrape that follows another, since a later one may time out on a busy machine."""
    scraped = ("timestamp(esp_core_polls_total) and on () count_over_time(esp_core_polls_total[4m]) > 1 "
               'and on () esp_sa_packets_total == 3 and on () esp_dropped_packets_total{reason="no-policy"} == 1')
    [sample] = wait_until("Prometheus has the counts", lambda: query(watched, scraped), 180)
    return lambda expression: query(watched, expression, sample["value"][1])


def names_in(text):
    return set(re.findall(r"\besp_[a-z_]+", text))


def test_the_rules_are_sound_and_fire_when_they_should():
    promtool("check", "config", MONITORING / "prometheus.yml")
    promtool("check", "rules", MONITORING / "alerts.yml")
    promtool("test", "rules", Path(__file__).with_name("alerts_test.yml"))


def test_the_metrics_pass_promtool_and_are_those_of_the_manual(watched):
    page, manual = curl(watched, f"{LISTENER}/metrics"), (ROOT / "docs/monitoring.md").read_text()

    promtool("check", "metrics", stdin=page)
    assert names_in(page) == names_in(watched.api.request("GET", "/metrics")[1])
    assert names_in(page) == set(re.findall(r"`(esp_[a-z_]+)`", manual))


def test_the_listener_has_nothing_of_the_api(watched):
    def status(arguments):
        return curl(watched, f"--output /dev/null --write-out %{{http_code}} {arguments}")

    assert [status(f"{LISTENER}/{path}") for path in ("v1/sas", "v1/health", "docs/", "openapi/v1.json")] == ["404"] * 4
    assert status(f"--request DELETE {LISTENER}/v1/sas/b") == "405"
    assert len(watched.api.get("sas")["items"]) == 3


def test_prometheus_reads_what_happened(ask):
    def value(expression):
        [sample] = ask(expression)
        return float(sample["value"][1])

    assert {sample["metric"]["sa"] for sample in ask("esp_sa_packets_total")} == {ODD_ID, "b"}
    assert (value("esp_sas_omitted"), value('esp_entries{kind="sas"}')) == (1, 3)
    assert value('esp_sa_bytes_total{direction="out"}') == 300
    assert value("esp_core_encrypted_packets_total") == 3
    assert value("esp_sa_lifetime_used_ratio") == 0.25
    assert value("esp_sa_sequence_used_ratio") == pytest.approx(0.5)
    assert value('esp_port_up{port="wan", side="unprotected"}') == 1


def test_every_expression_parses_and_selects_series_that_exist(watched, ask):
    dashboard = json.loads((MONITORING / "dashboard.json").read_text())
    [group] = yaml.safe_load((MONITORING / "alerts.yml").read_text())["groups"]
    values = {"$instance": "127.0.0.1:9464", "$connection": ".*", "$__rate_interval": "5m"}

    def filled(text):
        return re.sub(r"\$\w+", lambda variable: values[variable[0]], text)

    page = curl(watched, f"{LISTENER}/metrics")
    for target in (target for panel in dashboard["panels"] for target in panel["targets"]):
        series = ask(filled(target["expr"]).replace(" > 0", " >= 0"))
        assert series, target
        assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= series[0]["metric"].keys(), target
    for variable in dashboard["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", filled(variable["query"])).groups()
        assert label in ask(selector)[0]["metric"]
    for rule in group["rules"]:
        assert ask(rule["expr"]) is not None
        assert names_in(rule["expr"]) <= names_in(page), rule
        for reasons in re.findall(r'reason=~"(.*?)"', rule["expr"]):
            assert set(reasons.split("|")) <= watched.api.get("counters")["drops"].keys()
        assert f"`{rule['alert']}`" in (ROOT / "docs/monitoring.md").read_text()
