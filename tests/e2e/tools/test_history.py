"""What is down, since when, and why: the gateway's history, and its overview."""
import datetime
import json
import re
import socket
import subprocess
import time

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM
from rig.fleet import start_fleet
from rig.terminal import Terminal
from rig.waiting import until

pytestmark = pytest.mark.kernel_only

SLOW_DECAY = {"dampening.half-life": "10m", "dampening.max-suppress": "30m"}


def story(gateway, *words):
    return [(row["event"], row.get("mac")) for row in gateway.show("events", *words)]


def age_s(stamp):
    return time.time() - datetime.datetime.fromisoformat(stamp).timestamp()


def ask(gateway, **request):
    """The rows and the closing line, as the gateway itself selects them."""
    with gateway.connect() as client:
        client.sendall(json.dumps({"command": "show", **request}).encode() + b"\n")
        client.shutdown(socket.SHUT_WR)
        *rows, closing = map(json.loads, client.makefile())
    return rows, closing


def test_a_links_life_is_on_record_with_times_and_reasons(rig, link):
    gateway, session = rig.session(link, settings={**SLOW_DECAY, "access.ignore": OTHER_MAC})
    for _ in range(3):
        session.up(MAC)
        session.down(MAC)
    session.up(MAC)
    gateway.ctl("clear", "dampening")
    session.up(OTHER_MAC)

    events = gateway.show("events")
    assert [row["event"] for row in events] == [
        "modem-up", *["up", "down"] * 3, "suppressed", "reused", "refused"]
    assert [row["time"] for row in events] == sorted(row["time"] for row in events)
    assert all(-1 < age_s(row["time"]) < 600 and row["modem"] == MODEM for row in events)
    assert events[2]["reason"] == "the modem reported it down"
    assert "cleared" in events[-2]["reason"] and "access.ignore" in events[-1]["reason"]
    assert story(gateway, "--mac", MAC, "--limit", "2") == [("suppressed", MAC), ("reused", MAC)]
    assert len(story(gateway, "--event", "DOWN,modem-up", "--since", "1h")) == 4
    assert gateway.show("events", "--since", "2001-01-01T02:00:00+02:00") == events
    assert story(gateway, "--since", "2999-01-01") == story(gateway, "--modem", OTHER_MODEM) == []
    assert "modem-down" in gateway.ctl("show", "events", "--event", "crash", code=2)
    assert re.search(r"uptime +\d.*downs on record +3\n",
                     gateway.ctl("show", "destination", MAC), re.DOTALL)
    assert -1 < age_s(gateway.log("session opened")[0].split()[0]) < 600
    assert all(-1 < age_s(json.loads(line)["time"]) < 600
               for line in gateway.ctl("watch", "--once", "--json").splitlines())


def test_events_are_followed(rig, link):
    gateway, session = rig.session(link)
    follower = gateway.spawn("show", "events", "--follow", "--json")
    assert json.loads(follower.stdout.readline())["event"] == "modem-up"
    session.up(MAC)
    assert json.loads(follower.stdout.readline())["mac"] == MAC


def test_a_storm_is_summarized_and_hides_no_other_link(rig, link):
    gateway, session = rig.session(link, settings=SLOW_DECAY)
    session.up(OTHER_MAC)
    for _ in range(500):
        session.up(MAC)
        session.down(MAC)
    session.down(OTHER_MAC)

    def downs():
        events = gateway.show("events")
        return sum((row["event"] == "down") + row.get("downs", 0) for row in events)

    until(lambda: downs() == 501, "each Down, listed or counted")
    assert sum(row.get("downs", 1) for row in gateway.show("events", "--event", "down")) == 501
    assert len(story(gateway, "--mac", MAC)) < 900
    assert story(gateway, "--mac", OTHER_MAC) == [("up", OTHER_MAC), ("down", OTHER_MAC)]


def test_a_modems_name_stands_for_it(rig, link):
    gateway, session = rig.session(link, settings={f"modem.{MODEM}.name": "Hilltop"},
                                   peer_type=b"a\x1b[2J\"b")
    session.up(MAC)
    assert [row["name"] for row in gateway.show("modem", "hilltop")] == ["Hilltop"]
    assert gateway.ctl("show", "destinations", "--where", "modem=hilltop").count("\nHilltop ") == 1
    until(lambda: MAC in gateway.ctl("watch", "--once", "--modem", "hilltop"))
    assert 'Hilltop  "a\\x1b[2J"b"' in gateway.ctl("show", "events", "--modem", "hilltop")
    assert "valley" in gateway.ctl("show", "modem", "valley", code=2)
    for name, why in ("hilltop", "has that name"), ("1st", "a letter"):
        assert why in rig.gateway("--set", f"modem.{MODEM}.name=Hilltop", "--set",
                                  f"modem.{OTHER_MODEM}.name={name}", start=False).refusal()


def test_an_empty_listing_says_why(rig, link):
    gateway = rig.gateway()
    until(lambda: "no offer has been heard" in gateway.ctl("show", "modems"))
    assert gateway.ctl("show", "neighbors") == "No neighbors: ipnd.enabled is off.\n"
    with link.far.entered():
        subprocess.run(["ip", "link", "set", "m0", "down"], check=True)
    until(lambda: "g0 has no carrier" in gateway.ctl("show", "destinations"))
    assert [(row["interface"], row["state"]) for row in gateway.show("interfaces")] == [
        ("g0", "down")]


def test_the_gateway_selects_and_sorts_as_its_rows_say(rig, link):
    gateway, session = rig.session(link)
    for number in range(1, 61):
        session.up(f"02:00:00:00:00:{number:02x}", f"10.0.{number}.0/24", cdrr=number * 37 % 11)
    everything, _ = ask(gateway, what="destinations")
    for limit in 1, 7, 100:
        rows, _ = ask(gateway, what="destinations", where=["RX != 3", "port=854"], sort="-cdrr",
                      limit=limit)
        assert rows == sorted((row for row in everything if row["metrics"]["cdrr"] != 3),
                              key=lambda row: -row["metrics"]["cdrr"])[:limit]
    assert ask(gateway, what="destinations", where=["address=10.0.9.9"])[0] == everything[8:9]
    assert ask(gateway, what="modems", where=["dests<60"]) == ([], {"ok": True})
    for bad in ({"where": ["rlqr>100"]}, {"where": [None]}, {"where": ["interface=g9"]},
                {"sort": "tid"}, {"limit": -1}, {"follow": True}, {"sort": "mac", "limit": 10**6}):
        assert ask(gateway, what="destinations", **bad)[1]["code"] == "invalid", bad


def test_three_questions_take_one_command_each_with_1000_modems(rig):
    fleet = start_fleet(rig, modems=1000, destinations=20)
    gateway = rig.gateway(settings={"modem.198.18.0.7.name": "hilltop"})

    def answer(*words, code=0):
        text = gateway.ctl(*words, code=code, columns=80)
        print("$ dlepctl", *words, "\n" + text)
        assert max(map(len, text.splitlines())) <= 80 and text.count("\n") <= 24
        return text

    fleet.stdin.write("ready\nmodem 3\nupdate 02:00:00:00:00:30 rlqr=1\ndown 02:00:00:00:00:2a\n"
                      "modem 7\nreboot 60m\nmodem 900\nterminate 60m\n")
    until(lambda: [gateway.show("status")[key] for key in ("modems", "missing", "destinations")]
          == [998, 2, 998 * 20 - 1], "the losses")

    missing = answer("show", "modems", "--missing")
    assert sorted(re.findall(r"^198\S+", missing, re.MULTILINE)) == ["198.18.0.7", "198.18.3.132"]
    assert "hilltop" in missing and missing.count("cause: ") == 2
    assert len(gateway.show("modems", "--where", "state!=in-session")) == 2
    assert "998 up, 2 missing" in answer("show", "status")
    assert "down for" in answer("show", "modem", "hilltop")
    answer("show", "interfaces")

    assert "modem reported it down" in answer("show", "destination", "02:00:00:00:00:2a", code=3)
    assert re.search("its modem went down: .*reset",
                     answer("show", "destination", "02:00:00:00:00:80", code=3), re.DOTALL)

    worst = answer("show", "destinations", "--sort", "rlq", "--limit", "5")
    assert worst.splitlines()[1].split()[1] == "02:00:00:00:00:30"

    terminal = rig.own(Terminal(gateway, "top", "--interval", "200ms"))
    terminal.await_text("2 modems missing", "hilltop", " down ")
    terminal.type("/198.18.0.3%\r\r")
    terminal.await_text("Links of", "02:00:00:00:00:30")
    assert terminal.quit() == 0

    fleet.kill()
    until(lambda: gateway.counter("modems_lost") == 1000, "the fleet's end")
    assert len(story(gateway, "--event", "modem-down")) == len(gateway.show("modems")) == 1000
    assert len(story(gateway, "--event", "down")) < 10
    answer("show", "status")
    until(lambda: len(gateway.log("session ended")) + sum(
        int(line.split()[3]) for line in gateway.log("more sessions ended")) == 1000)
    assert gateway.counter("log_lines_dropped") == 0
    gateway.ctl("clear", "lost", "--modem", "hilltop")
    assert gateway.counter("modems_lost") == 999
    gateway.ctl("clear", "lost")
    assert gateway.counter("modems_lost") == 0
