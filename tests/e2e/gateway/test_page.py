"""The status page in Chromium, the listings behind it, and Prometheus's series for each modem."""
import contextlib
import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, radio, wire
from rig.browser import Browser
from rig.fleet import start_fleet
from rig.waiting import until
from rig.web import fetch, fetch_when_served

pytestmark = pytest.mark.kernel_only

LISTEN = {"metrics.listen": "127.0.0.1:9854"}
PAGE = {**LISTEN, "metrics.page": "on"}
URL = "http://127.0.0.1:9854/"
NO_RLQ = dict.fromkeys(["mdrr", "mdrt", "cdrr", "cdrt", "latency"], 0)
MARKUP = "<img src=x onerror=\"document.title='taken'\"><b>&lt;"


@pytest.fixture(autouse=True)
def loopback(rig):
    rig.router.ip("link set lo up")


def listing(rig, path):
    status, text = fetch(rig, "/show/" + path)
    assert status == 200, text
    *rows, closing = map(json.loads, text.splitlines())
    return rows, closing


def test_the_page_follows_a_link_and_keeps_a_modems_text_as_text(rig, link):
    gateway, session = rig.session(link, settings={**PAGE, "hysteresis.settle": "1h"},
                                   peer_type=MARKUP.encode(), metrics=NO_RLQ)
    session.up(MAC, cdrr=10_000_000, mdrr=40_000_000)
    browser = rig.own(Browser(rig))
    browser.open(URL)
    browser.await_text("#verdict", "All modems are up")
    browser.await_text("#modems td", MARKUP)
    browser.await_text("#links tr", MAC, "25", "10 Mb/s")

    browser.await_text("#plot", MAC, "reported 10 Mb/s", "published 10 Mb/s")
    session.update(MAC, cdrr=10_500_000)
    browser.await_text("#plot", "reported 10.5 Mb/s", "published 10 Mb/s")
    published, reported = browser.run(
        "return [...document.querySelectorAll('path')].map(path => path.getBBox().height)")
    assert published == 0 < reported

    session.send(wire.Type.TERMINATION, wire.status(wire.Status.SHUTTING_DOWN, MARKUP.encode()))
    browser.await_text("#plot .note", "down")
    browser.await_text("#missing tr", MODEM)
    browser.await_text("#events tr", "modem-down", MARKUP)
    assert browser.run("return document.querySelectorAll('img, b').length") == 0
    assert browser.run("return document.title") == f"(1) {gateway.name}"
    assert browser.complaints() == []
    assert all(name.startswith(URL) for name in browser.run(
        "return performance.getEntriesByType('resource').map(entry => entry.name)"))

    assert browser.run("""document.body.append(Object.assign(document.createElement('script'),
                                                             {text: 'window.hasRun = true'}));
                          return window.hasRun""") is None, "the policy forbids inline scripts"

    assert gateway.stop() == 0
    browser.await_text("#verdict", "No answer")
    gateway.start()
    browser.await_text("#verdict", "1 missing")


def test_the_plot_tells_apart_links_with_one_mac_and_moves_on_from_one_that_is_gone(rig, link):
    first = rig.own(radio.Radio(link, MODEM))
    rig.gateway(settings={**PAGE, "stateless.enabled": "on"})
    browser = rig.own(Browser(rig))
    browser.open(URL)

    def report(id, *neighbors):
        first.id = id
        first.interface()
        first.neighbors(*neighbors)
    report("02:aa:00:00:00:01", radio.neighbor(MAC, lq=70, current=(7_000_000, 7_000_000)))
    browser.await_text("#plot", "reported 7 Mb/s")
    report("02:aa:00:00:00:02", radio.neighbor(MAC, lq=20, current=(2_000_000, 2_000_000)))
    browser.await_text("#links tbody tr:first-child", "2 Mb/s")
    browser.click("links", MAC)
    browser.await_text("#plot", "reported 2 Mb/s")
    browser.run("history.back()")
    browser.await_text("#events h2", "only losses")
    browser.await_text("#plot", "reported 2 Mb/s")
    first.neighbors(radio.neighbor(MAC, up=False))
    browser.await_text("#plot", "reported 7 Mb/s")
    link.set_carrier(False)
    browser.await_text("#verdict", "Down: g0")
    browser.await_text("#missing tr", "02:aa:00:00:00:01", "its port is down")


def test_three_questions_take_one_look_each_with_1000_modems(rig):
    fleet = start_fleet(rig, modems=1000, destinations=20)
    gateway = rig.gateway(settings={**PAGE, "modem.198.18.0.7.name": "hilltop"})
    fleet.stdin.write("ready\nmodem 3\nupdate 02:00:00:00:00:30 rlqr=1\ndown 02:00:00:00:00:2a\n"
                      "modem 7\nreboot 60m\nmodem 900\nterminate 60m\n")
    until(lambda: [gateway.show("status")[key] for key in ("missing", "destinations")]
          == [2, 998 * 20 - 1], "the losses")
    browser = rig.own(Browser(rig))
    browser.open(URL)

    browser.await_text("#missing tr", "hilltop", "reset")
    browser.await_text("#missing tr", "198.18.3.132", "Shutting Down")
    browser.await_text("#links tbody tr:first-child", "02:00:00:00:00:30")
    browser.await_text("#links h2", "25 of 19,959")
    browser.await_text("#events tr", "down", "02:00:00:00:00:2a", "the modem reported it down")
    worst = gateway.show("modems", "--sort", "quality", "--limit", "1")[0]["modem"]
    browser.await_text("#modems tbody tr:first-child", worst)

    browser.click("modems", worst)
    browser.await_text("#links h2", worst)
    until(lambda: set(browser.texts("#links td:nth-child(2)")) == {worst})
    browser.type("search", "0200.0000.0080")
    browser.await_text("#events tr", "02:00:00:00:00:80", "its modem went down")
    browser.type("search", "rlqr<2")
    until(lambda: browser.texts("#links td:first-child") == ["02:00:00:00:00:30"])
    browser.type("search", "rlqr>100")
    browser.await_text("#links", "no row can match")

    browser.type("search", "HILL")
    until(lambda: browser.texts("#missing td:first-child") == ["hilltop"])
    until(lambda: {text.split()[0] for text in browser.texts("#events td.text")} == {"hilltop"})
    browser.type("search", "198.18.3.132:854")
    until(lambda: browser.texts("#missing td:first-child") == ["198.18.3.132"])
    browser.resize(400, 800)
    assert browser.run("return document.documentElement.scrollWidth") <= 400


def test_the_page_is_off_by_default_and_a_reload_switches_it(rig, link):
    assert "metrics.listen" in rig.gateway(settings={"metrics.page": "on"}, start=False).refusal()
    file = rig.folder / "page.conf"
    file.write_text("")
    gateway = rig.gateway("--config", str(file), settings=LISTEN)
    for path in "/", "/page.js", "/show/modems":
        status, text = fetch_when_served(rig, path)
        assert status == 404 and "metrics.page" in text
    assert "dlepgw_modem_up" not in fetch(rig, "/metrics")[1]
    file.write_text("[metrics]\npage = on\n")
    gateway.ctl("reload")
    assert fetch(rig, "/")[0] == fetch(rig, "/show/modems")[0] == 200


def test_the_page_only_reads_and_refuses_what_it_does_not_know(rig, link):
    gateway, session = rig.session(link, settings=PAGE)
    session.up(MAC)
    refusals = {
        "/show/config": "no listing",
        "/show/../metrics": "no listing",
        "/show/modems?command=end-session": "no argument",
        "/show/events?follow=yes": "no argument",
        "/show/modems?modem=%22%7D%0A%7B%22command%22:%22reload%22%7D": "is not",
        "/show/modems?limit=101": "1 to 100",
        "/show/modems?limit": "1 to 100",
        "/show/modems?sort=name&sort=port": "twice",
        "/show/modems?search=%ff": "JSON",
        "/show/modems?search=" + "a" * 96: "95 bytes",
        "/show/modems?where=" + "a" * 1024: "too long",
        "/show/status?quality=yes": "cannot be",
        "/show/%1b[2J": "\\x1b[2J",
    }
    for path, why in refusals.items():
        status, text = fetch_when_served(rig, path)
        assert status == 400 and why in text, (path, text)
    assert fetch(rig, "/show/modems", "POST")[0] == 405
    assert fetch(rig, "/show/modems", headers={"Host": "rebound.example:9854"})[0] == 403
    assert gateway.counter("http_refused") == len(refusals) + 2
    assert fetch(rig, "/show/modems", headers={"Host": "LocalHost:80"})[0] == 200
    assert fetch(rig, "/metrics", headers={"Host": "gateway.example"})[0] == 200
    assert not gateway.log("reloaded")


def test_a_search_finds_parts_of_names_and_only_whole_addresses(rig, link):
    gateway, session = rig.session(link, settings={**PAGE, f"modem.{MODEM}.name": "Hilltop"},
                                   peer_type=b"Dish 9")
    session.up(MAC, "10.0.0.1")
    session.up(OTHER_MAC, "10.0.0.10", "10.9.0.0/16")
    both = [MAC, OTHER_MAC]
    for text, macs in {"LLT": both, "0.2.": both, MODEM: both, OTHER_MODEM: [], "1:02": [OTHER_MAC],
                       "0200.0000.0101": [MAC], "10.0.0.1": [MAC], "10.9.1.1": [OTHER_MAC],
                       "valley": []}.items():
        rows, closing = listing(rig, f"destinations?sort=mac&search={text}")
        assert ([row["mac"] for row in rows], closing["matched"]) == (macs, len(macs)), text
    assert [len(listing(rig, f"modems?search={text}")[0]) for text in ("sh%209", "9h")] == [1, 0]


def test_a_link_is_found_again_after_it_has_moved_in_the_table(rig, link):
    gateway, session = rig.session(link, settings={"dampening.enabled": "off"})

    def found():
        rows = gateway.show("destinations", "--mac", MAC, "--limit", "1")
        return [(row["mac"], row["metrics"]["cdrr"]) for row in rows]
    session.up(MAC, cdrr=1)
    assert found() == found() == [(MAC, 1)]
    session.down(MAC)
    session.up(OTHER_MAC, cdrr=2)
    assert found() == []
    session.up(MAC, cdrr=3)
    assert found() == found() == [(MAC, 3)]


def test_viewers_share_listings_and_those_who_leave_cost_nothing(rig):
    start_fleet(rig, modems=100, destinations=1000).stdin.write("ready\n")
    gateway = rig.gateway(settings={**PAGE, "metrics.per-modem": "on", "workers.count": "2"})
    until(lambda: gateway.show("status")["destinations"] == 100_000)
    rated = gateway.show("modems", "--where", "quality>0")
    assert len(rated) == 100 and {row["worker"] for row in rated} == {0, 1}

    def ask(stack, host, path):
        client = stack.enter_context(rig.router.socket())
        client.bind((f"127.0.1.{host}", 0))
        client.connect(("127.0.0.1", 9854))
        client.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        return client

    def statuses(paths):
        with contextlib.ExitStack() as stack, ThreadPoolExecutor() as pool:
            with gateway.frozen():
                clients = [ask(stack, host + 1, path) for host, path in enumerate(paths)]
            return list(pool.map(lambda client: int(client.makefile().read().split()[1]), clients))

    before = gateway.counter("control_requests")
    assert statuses(["/show/destinations?sort=quality"] * 10) == [200] * 10
    assert gateway.counter("control_requests") - before == 2

    scans = [f"/show/destinations?sort=quality&limit={rows}" for rows in range(1, 29)]
    *of_scans, of_metrics = statuses([*scans, "/metrics"])
    assert set(of_scans) == {200, 429} and of_metrics == 200

    with contextlib.ExitStack() as stack:
        with gateway.frozen():
            clients = [ask(stack, 1, path + "&where=port>0") for path in scans[:16]]
            clients.append(ask(stack, 1, "/metrics"))
        assert clients[-1].makefile().readline().split()[1] == "200"

    with contextlib.ExitStack() as stack, gateway.frozen():
        for host, path in enumerate(scans):
            ask(stack, host + 1, path + "&where=port>1")
    until(lambda: fetch_when_served(rig, "/show/status")[0] == 200)
    with contextlib.ExitStack() as stack:
        for host, path in enumerate(scans):
            ask(stack, host + 1, path + "&where=port>2")
        assert gateway.stop() == 0


def test_each_modem_has_series_up_to_the_cap(rig, link):
    file = rig.folder / "series.conf"
    file.write_text("")
    gateway, session = rig.session(link, "--config", str(file), "--modem", OTHER_MODEM, settings={
        **LISTEN, "metrics.per-modem": "on", f"modem.{MODEM}.name": "hilltop",
        "dampening.half-life": "10m", "dampening.max-suppress": "30m"}, metrics=NO_RLQ)
    session.up(MAC, cdrr=10, mdrr=100)
    for _ in range(3):
        session.up(OTHER_MAC)
        session.down(OTHER_MAC)
    session.up(OTHER_MAC, cdrr=50, mdrr=100)
    session.sync(latency=1500, cdrt=7)

    def series():
        text = fetch_when_served(rig, "/metrics")[1]
        subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)
        return {name: float(value) for name, value in re.findall(
            r"^dlepgw_(modem_\S+|modems_without_series) (\S+)$", text, re.MULTILINE)}
    first = f'{{modem="{MODEM}:854",port="g0",protocol="dlep",name="hilltop"}}'
    second = f'{{modem="{OTHER_MODEM}:854",port="g0",protocol="dlep"}}'
    until(lambda: series().get("modem_latency_seconds" + first) == 0.0015)
    found = series()
    assert [found[f"modem_{name}{first}"] for name in (
        "up", "flaps_total", "destinations", "destinations_suppressed", "quality", "cdrr_bps",
        "cdrt_bps")] == [1, 0, 2, 1, 30, 0, 7]
    uptime_s = gateway.await_row("modems", modem=MODEM)["uptime_ms"] / 1000
    assert 0 < found["modem_uptime_seconds" + first] <= uptime_s
    assert {name: value for name, value in found.items() if first not in name} == {
        "modem_up" + second: 0, "modem_flaps_total" + second: 0, "modems_without_series": 0}
    assert re.search(r"QUALITY +SUPPRESSED.*\n.* 30 +1 ",
                     gateway.ctl("show", "modems", "--sort", "quality"))

    file.write_text("[metrics]\nmax-modems = 1\n")
    gateway.ctl("reload")
    session.close()
    until(lambda: series() == {"modem_up" + first: 0, "modem_flaps_total" + first: 1,
                               "modems_without_series": 1})
