"""The alert rules and the dashboard, against promtool and a real Prometheus."""
import json
import pathlib
import re
import subprocess
import urllib.parse

import pytest

from rig import MAC, OTHER_MODEM
from rig.waiting import until
from rig.web import fetch_when_served

APP = pathlib.Path(__file__).parents[3] / "app/dlepgw"
RULES = APP / "alerts.yml"

# Each alert: the series, its values by the minute when well and when not, the alert's labels
# and its summary.
ALERTS = {
    "Down": ('up{job="dlepgw",instance="a:9854"}', "1x19 0", "1x15 0x4",
             {"severity": "critical", "job": "dlepgw", "instance": "a:9854"},
             "a:9854 does not answer"),
    "WorkerStuck": ('dlepgw_worker_up{worker="1"}', "1x19 0", "1x15 0x4",
                    {"severity": "critical", "worker": "1"}, "Worker 1 serves no modems"),
    "PortDown": ('dlepgw_port_up{port="g0"}', "1x19 0", "1x15 0x4",
                 {"severity": "critical", "port": "g0"}, "Port g0 has no link or no address"),
    "FeedFull": ("dlepgw_feed_full_total", "0 7x19", "0x18 1 1", {"severity": "critical"},
                 "The feed cannot grow; make room in its file system"),
    "ModemsLost": ("dlepgw_modems_lost", "0x17 2x2", "0x10 2x9", {"severity": "warning"},
                   "Modems that have lost their session: 2"),
    "LinksWithheld": ("dlepgw_destinations_suppressed", "10x20", "25x20", {"severity": "warning"},
                      "Flap dampening withholds 25% of the links"),
    "ModemLimit": ('dlepgw_modems_refused_total{reason="over_limit"}', "3x20", "0+1x20",
                   {"severity": "warning", "reason": "over_limit"},
                   "Modems are refused because a limit is reached"),
    "SessionErrors": ('dlepgw_session_errors_total{reason="invalid_data"}', "0x10 1x9", "0+1x20",
                      {"severity": "warning", "reason": "invalid_data"},
                      "Sessions keep ending with invalid_data; see dlepctl show events"),
    "WorkerBusy": ('dlepgw_worker_busy_seconds_total{worker="0"}', "0+30x20", "0+54x20",
                   {"severity": "warning", "worker": "0"}, "Worker 0 is busy 90% of the time"),
}


def test_each_alert_fires_for_its_fault_and_not_before(tmp_path):
    assert {f"Dlepgw{name}" for name in ALERTS} == set(re.findall(r"alert: (\w+)",
                                                                  RULES.read_text()))

    def case(name, series, values, alerts):
        return {"interval": "1m",
                "input_series": [{"series": series, "values": values},
                                 {"series": "dlepgw_destinations", "values": "100x20"}],
                "alert_rule_test": [{"eval_time": "20m", "alertname": f"Dlepgw{name}",
                                     "exp_alerts": alerts}]}
    cases = []
    for name, (series, well, unwell, labels, summary) in ALERTS.items():
        alert = {"exp_labels": labels, "exp_annotations": {"summary": summary}}
        cases += [case(name, series, well, []), case(name, series, unwell, [alert])]
    (tmp_path / "cases.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": cases}))
    done = subprocess.run(["promtool", "test", "rules", tmp_path / "cases.yml"], text=True,
                          capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.kernel_only
def test_prometheus_finds_data_for_every_panel_and_rule(rig, link):
    rig.router.ip("link set lo up")
    session = rig.session(link, "--modem", OTHER_MODEM, settings={
        "metrics.listen": "127.0.0.1:9854", "metrics.per-modem": "on"})[1]
    session.up(MAC)
    (rig.folder / "prometheus.yml").write_text(json.dumps({
        "rule_files": [str(RULES)],
        "scrape_configs": [{"job_name": "dlepgw", "scrape_interval": "1s",
                            "static_configs": [{"targets": ["127.0.0.1:9854"]}]}]}))
    with rig.router.entered():
        server = subprocess.Popen(["setpriv", "--pdeathsig", "KILL", "prometheus",
                                   "--config.file=prometheus.yml", "--storage.tsdb.path=data",
                                   "--web.listen-address=127.0.0.1:9090"], cwd=rig.folder)
    rig.callback(server.wait)
    rig.callback(server.kill)

    def values(query):
        query = query.replace("$gateway", ".+").replace("$__rate_interval", "1m")
        status, text = fetch_when_served(rig, "/api/v1/query?query=" + urllib.parse.quote(query),
                                         port=9090)
        assert status in (200, 503), text
        return status == 200 and [each["value"][1] for each in json.loads(text)["data"]["result"]]

    panels = json.loads((APP / "dashboard.json").read_text())["panels"]
    shown = {panel["title"]: [until(lambda: values(target["expr"]), target["expr"])
                              for target in panel["targets"]] for panel in panels}
    assert [shown[title] for title in ("Sessions", "Links", "Lost modems")] == [
        [["1"]], [["1"]], [["0"]]]
    assert shown["Missing modems"] == [["1"]] and shown["Modems with the worst links"] == [["90"]]
    for selector in re.findall(r"\b(?:dlepgw_\w+|up)(?:\{.*?\})?", RULES.read_text()):
        assert values(selector), selector
