"""Modems of draft-ietf-manet-dlep-14, beside those of RFC 8175."""
import ipaddress
import json
import socket
import subprocess

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, draft14
from rig.consumers import dlepfeed
from rig.draft14 import ENABLED, Item, Signal, Status, address, grant, item, mac, status, windows
from rig.gateway import program
from rig.waiting import until
from tools.test_dlepsim import facts

OLD = f"{MODEM}:{draft14.PORT}"
REFUSED, TIMED_OUT, DECLINED = 4, 5, 7  # dlepctl's exit codes
TCP_REPAIR = 19  # closing such a socket sends nothing
GROUP = "01:00:5e:00:00:05"


def configured(rig, link, settings=None, **response):
    modem = draft14.Modem(rig, link, discoverable=False)
    gateway = rig.gateway("--modem", OLD, settings={**ENABLED, **(settings or {})})
    return gateway, modem.session(**response)


@pytest.mark.parametrize("host, router", [(MODEM, "192.0.2.1/24"), ("fe80::2", "fe80::1/64")])
def test_one_host_is_discovered_in_both_protocols(rig, host, router):
    link = rig.link(router=[router], modems=[f"{host}/{router.split('/')[1]}"])
    old_modem, new_modem = draft14.Modem(rig, link, host, 12345), rig.modem(link, host)
    rig.responder(link, address=host)
    gateway = rig.gateway(settings=ENABLED)
    old = old_modem.session(
        items=[item(Item.EXPERIMENT, b"theirs")],
        declared={**draft14.modem.DECLARED, "resources_rx": 90, "resources_tx": 80})
    new = new_modem.session()
    source, _, discovery = old_modem.heard[0]
    assert source[1] == draft14.PORT
    assert discovery.has_exactly(draft14.version(), item(Item.PEER_TYPE, b"dlepgw"))
    row = gateway.await_row("modems", protocol="draft14", state="in-session", port=12345)
    assert row["attributes"] == {"version": "1.0", "experiments": "theirs"}
    assert (row["peer_type"], row["heartbeat_ms"], row["metrics"]["resources"]) == \
        ("old radio", 0, 80)

    titles, *rows = map(str.split, gateway.ctl("show", "modems").splitlines())
    assert sorted(row[titles.index("PROTOCOL")] for row in rows) == ["dlep", "draft14"]
    assert "PROTOCOL" not in gateway.ctl("show", "modems", "--where", "protocol=dlep")

    watcher = gateway.watch()
    assert sorted(event["protocol"] for event in watcher.state) == ["dlep", "draft14"]
    assert old.up(MAC, "198.51.100.1", "2001:db8:2::/48", cdrr=1000, resources_tx=50) == 0
    up = watcher.expect("up", addresses=["198.51.100.1"], subnets=["2001:db8:2::/48"])
    assert (up["metrics"]["cdrr"], up["metrics"]["resources"]) == (1000, 50)
    new.up(MAC)
    assert watcher.expect("up")["modem_id"] != up["modem_id"]
    old.update(MAC, cdrr=5000)
    assert watcher.expect("update")["metrics"]["cdrr"] == 5000
    old.down(MAC)
    watcher.expect("down", modem_id=up["modem_id"])
    old.send(Signal.TERMINATION)
    old.expect(Signal.TERMINATION_ACK, status())
    watcher.expect("modem-down", modem_id=up["modem_id"])
    assert "RFC 8175 sends no" in gateway.ctl("update", host, MAC, "add", "198.51.100.1",
                                              code=REFUSED)
    new.sync()


def test_an_unknown_item_or_a_restart_ends_a_session_without_heartbeats(rig, link):
    modem = draft14.Modem(rig, link, discoverable=False)
    gateway = rig.gateway("--modem", OLD, settings={**ENABLED, "dlep.heartbeat-interval": "1s"})
    session = modem.accept()
    session.initialize(items=[item(26, bytes(8))])
    session.expect_end(Status.INVALID_DATA)
    gateway.await_log("item 26", "unnegotiated-items")
    gateway.ctl("add-modem", OLD)

    session = modem.session(heartbeat_s=0)
    session.up(MAC)
    until(gateway.published)
    watcher = gateway.watch()
    session.socket.setsockopt(socket.IPPROTO_TCP, TCP_REPAIR, 1)
    session.close()
    watcher.expect("down", mac=MAC)
    watcher.expect("modem-down")
    gateway.await_log("session ended", "reset")


def test_an_offer_leads_to_tls_where_that_is_required(rig, link, certificates):
    modem = draft14.Modem(rig, link)
    modem.tls = certificates.server()
    gateway = rig.gateway(settings={**ENABLED, "tls.mode": "require",
                                    "tls.ca": certificates.path("ca")})
    assert modem.session().up(MAC) == 0
    gateway.await_row("modems", protocol="draft14", tls=True, destinations=1)


@pytest.mark.kernel_only
def test_resources_is_the_lower_direction_however_each_was_reported(rig, link):
    gateway, session = configured(rig, link, declared={
        **draft14.modem.DECLARED, "resources_rx": 90, "resources_tx": 90})
    session.up(MAC, resources_tx=20)
    session.up(OTHER_MAC)
    session.sync(resources_rx=60)

    def published():
        return {up["mac"]: up["metrics"]["resources"] for up in gateway.published()}
    until(lambda: published() == {MAC: 20, OTHER_MAC: 60})
    session.update(MAC, resources_tx=100)
    until(lambda: published() == {MAC: 60, OTHER_MAC: 60})


@pytest.mark.dpdk_only
def test_the_routers_requests_go_out_in_the_drafts_form(rig, link):
    gateway, session = configured(rig, link, {"draft14.heartbeats": "off"})
    assert session.init.one(Item.HEARTBEAT_INTERVAL) == b"\0\0"

    def ask(words, kind, items, *answer, code=0):
        client = gateway.spawn(words[0], MODEM, *words[1:], "--json")
        session.expect(kind, *items)
        if answer:
            session.send(*answer)
        return json.loads(gateway.finish(client, code))

    ask(["announce", GROUP, "224.0.0.5"], Signal.UP, [mac(GROUP), address("224.0.0.5")],
        Signal.UP_ACK, mac(GROUP))
    ask(["update", GROUP, "drop", "224.0.0.5"], Signal.UPDATE,
        [mac(GROUP), address("224.0.0.5", add=False)])
    subnet = "198.51.100.0/24"
    assert "cannot drop" in gateway.ctl("update", MODEM, GROUP, "drop", subnet, code=REFUSED)
    assert "may not have" in gateway.ctl("session-update", MODEM, "add", subnet, code=REFUSED)
    ask(["session-update", "add", "198.51.100.9"], Signal.PEER_UPDATE, [address("198.51.100.9")],
        Signal.PEER_UPDATE_ACK)
    minute = item(Item.ACK_TIMER, bytes([60]))
    answer = ask(["request", GROUP], Signal.LINK_REQUEST, [mac(GROUP), minute],
                 Signal.LINK_ACK, mac(GROUP), draft14.metrics(cdrr=7))
    assert (answer["status"], answer["metrics"]) == (0, {"cdrr": 7})

    # A request whose timer ran out makes way, and its late ACK is not taken for the next one's.
    ask(["request", GROUP, "cdrr=8", "--timeout", "50ms"], Signal.LINK_REQUEST,
        [mac(GROUP), draft14.metrics(cdrr=8), item(Item.ACK_TIMER, b"\1")], code=TIMED_OUT)
    client = gateway.spawn("request", MODEM, GROUP, "cdrr=9", "--json")
    session.expect(Signal.LINK_REQUEST)
    session.send(Signal.LINK_ACK, mac(GROUP), draft14.metrics(cdrr=8))
    session.send(Signal.LINK_ACK, mac(GROUP), status(Status.REQUEST_DENIED))
    assert json.loads(gateway.finish(client, DECLINED))["status_name"] == "Request Denied"
    assert gateway.await_row("destinations", mac=GROUP)["metrics"]["cdrr"] == 8

    ask(["down", GROUP], Signal.DOWN, [mac(GROUP)], Signal.DOWN_ACK, mac(GROUP))
    assert gateway.show("destinations") == []
    ask(["end-session"], Signal.TERMINATION, [], Signal.TERMINATION_ACK)


@pytest.mark.kernel_only
def test_credits_are_granted_and_counted_in_both_directions(rig, link, monkeypatch):
    gateway, session = configured(rig, link, items=[draft14.OFFERS_CREDIT], settings={
        "draft14.credit-grant": 300, "draft14.announce-credit": "on"})
    assert session.init.one(Item.EXTENSIONS) == b"\1"
    watcher = gateway.watch()
    monkeypatch.setenv("DLEPGW_DIR", str(rig.folder))
    router = dlepfeed.Gateway(gateway.name)

    def published(event, window, granted, router_window):
        watcher.expect(event, attributes={"credit_window": window, "credit_granted": granted,
                                          "credit_router_window": router_window})

    session.send(Signal.UP, mac(MAC), grant(1000))
    session.expect(Signal.UP_ACK, mac(MAC), status(), windows(1000, 300))
    published("up", 1000, 1000, 300)
    session.update(MAC, grant(500), windows(1500, 100))
    session.expect(Signal.UPDATE, mac(MAC), windows(1500, 100))
    published("update", 1500, 1500, 100)
    session.update(MAC, draft14.CREDIT_REQUEST, windows(1400, 0))
    session.expect(Signal.UPDATE, mac(MAC), grant(300), windows(1400, 300))
    published("update", 1400, 1500, 300)
    # The 100 bytes that the modem has seen are among these, and do not count twice.
    router.report_window(MODEM, MAC, 1200, more=True).result()
    session.expect(Signal.UPDATE, mac(MAC), windows(300, 300), draft14.CREDIT_REQUEST)
    published("update", 300, 1500, 300)
    router.update_destination(MODEM, MAC, add=["198.51.100.1"]).result()
    session.expect(Signal.UPDATE, mac(MAC), address("198.51.100.1"), windows(300, 300))
    session.send(Signal.UP, mac(MAC), grant(400))
    session.expect(Signal.UP_ACK, mac(MAC), status(), windows(400, 300))
    until(lambda: gateway.published()[0]["attributes"]["credit_granted"] == 1200 + 400)
    watcher = gateway.watch()
    most = 2**64 - 1
    session.update(MAC, grant(most), windows(most, 300))
    session.expect(Signal.UPDATE, mac(MAC), windows(most, 300))
    published("update", most, most, 300)

    session.send(Signal.UP, mac(OTHER_MAC))
    session.expect(Signal.UP_ACK, mac(OTHER_MAC), status())
    assert "attributes" not in watcher.expect("up")
    session.update(OTHER_MAC, grant(5), draft14.CREDIT_REQUEST)
    session.sync()
    assert gateway.counter("draft14_credits_ignored") == 1
    assert "uses credits" in gateway.ctl("credit", MODEM, OTHER_MAC, "more", code=REFUSED)

    client = gateway.spawn("announce", MODEM, GROUP)
    session.expect(Signal.UP, mac(GROUP), grant(300))
    session.send(Signal.UP_ACK, mac(GROUP), windows(77, 300))
    gateway.finish(client)
    published("up", 77, 77, 300)


@pytest.mark.kernel_only
def test_malformed_datagrams_are_counted_by_reason(rig, link):
    gateway = rig.gateway(settings=ENABLED)
    offer = draft14.signal(Signal.OFFER, draft14.version())
    cases = {
        "length": [offer[:2], offer[:-1], offer + b"\0"],
        "signal": [draft14.signal(99), draft14.signal(Signal.HEARTBEAT)],
        "version": [draft14.signal(Signal.OFFER, draft14.version(0, 7))],
        "item_type": [draft14.signal(Signal.OFFER, draft14.version(), item(200))],
        "item": [draft14.signal(Signal.OFFER), draft14.signal(Signal.OFFER, b"\4\5x"),
                 draft14.signal(Signal.OFFER, draft14.version(), mac(MAC))],
    }
    draft14.send_datagrams(link, MODEM, "192.0.2.1", sum(cases.values(), []))
    until(lambda: gateway.counter("offers_malformed") == sum(map(len, cases.values())))
    counters = gateway.show("counters")
    assert {reason: counters[f"draft14_bad_{reason}"] for reason in cases} == \
        {reason: len(datagrams) for reason, datagrams in cases.items()}
    assert counters["connects"] == 0
    gateway.await_row("modems", protocol="draft14", state="refused")


@pytest.mark.kernel_only
def test_its_sessions_destinations_and_penalties_have_limits_of_their_own(rig, link):
    old_modems = [draft14.Modem(rig, link, host, discoverable=False)
                  for host in (MODEM, OTHER_MODEM)]
    new_modem = rig.modem(link)
    gateway = rig.gateway("--modem", OLD, settings={
        **ENABLED, "limits.modems": 1, "limits.destinations": 1, "limits.flap-history": 4,
        "draft14.max-modems": 1, "draft14.max-destinations": 1, "draft14.max-flap-history": 4,
        "dampening.half-life": "10m", "dampening.max-suppress": "60m"})
    old = old_modems[0].session()
    assert (old.up(MAC), old.up(OTHER_MAC)) == (Status.SUCCESS, Status.REQUEST_DENIED)
    gateway.await_log("draft14.max-destinations")
    gateway.ctl("add-modem", f"{OTHER_MODEM}:{draft14.PORT}")
    gateway.await_cause(OTHER_MODEM, "draft14.max-modems")

    gateway.ctl("add-modem", MODEM)
    new = new_modem.session()
    assert new.up(MAC) == 0
    new.down(MAC)
    old.down(MAC)
    for flapper in [f"02:00:00:00:02:0{n}" for n in range(8) for _ in range(3)]:
        old.up(flapper)
        old.down(flapper)
    assert gateway.counter("flaps_forgotten") > 0
    assert (new.up(MAC), old.up(MAC)) == (0, 0)
    assert gateway.await_row("destinations", port=854)["penalty"] > 900


@pytest.mark.kernel_only
def test_a_flood_of_offers_takes_no_place_and_no_turn_of_rfc_8175(rig):
    link = rig.link(router=["198.18.0.1/15"], modems=["198.18.0.2/15"])
    # Never accepted, so the one attempt that may be pending stays so.
    draft14.Modem(rig, link, "198.18.0.2", discoverable=False)
    new_modem = rig.modem(link, "198.18.0.2")
    gateway = rig.gateway(settings={**ENABLED, "limits.modems": 1, "limits.pending-connects": 1,
                                    "draft14.max-modems": 1, "draft14.max-pending-connects": 1})
    first, places, batch = ipaddress.ip_address("198.18.0.2"), 1 + 4096, 150
    for start in range(0, places + batch, batch):
        draft14.send_datagrams(link, "198.18.0.2", "198.18.0.1", [
            draft14.signal(Signal.OFFER, draft14.version(), draft14.point(str(first + n)))
            for n in range(start, start + batch)])
        until(lambda: gateway.counter("draft14_offers_in") == start + batch)
    counters = gateway.show("counters")
    assert counters["offers_over_limit"] == start + batch - places
    assert (counters["connects"], counters["connects_pending"]) == (1, 1)
    rig.responder(link, address="198.18.0.2")
    new_modem.session()


@pytest.mark.kernel_only
def test_a_modem_may_be_configured_by_protocol_but_only_while_it_is_enabled(rig, link):
    modem = draft14.Modem(rig, link, port=854, discoverable=False)
    arguments = "--modem", f"{MODEM}:854", "--set", f"modem.{MODEM}.protocol=draft14"
    refusal = rig.gateway(*arguments, settings={"limits.modems": 1}, start=False).refusal()
    assert "draft14.enabled" in refusal
    rig.gateway(*arguments, settings={**ENABLED, "draft14.experiments": "stats:32:snr:signed",
                                      "draft14.version": "0.14", "draft14.credit": "off",
                                      "dlep.heartbeat-interval": "1500ms"})
    assert modem.session().init.has_exactly(
        draft14.version(0, 14), item(Item.HEARTBEAT_INTERVAL, b"\0\2"),
        item(Item.PEER_TYPE, b"dlepgw"), item(Item.EXPERIMENT, b"stats"))


SCENARIO = """\
ready
set rate 20k
modem 2
up 02:00:00:00:01:01 cdrr=5M resources_tx=40 credit=1000 198.51.100.1 2001:db8:2::/48
update 02:00:00:00:01:01 credit=500 more
fade 02:00:00:00:01:01 200ms cdrr=1M resources=70
stop
session-update resources_rx=55
modem 3
reboot
ready
"""


def test_the_feed_ends_as_the_truth_of_a_simulated_fleet(rig):
    modems = [f"192.0.2.{host}/24" for host in (2, 3, 4)]
    link = rig.link(modems=modems if rig.io == "kernel" else ())
    truth = rig.folder / "truth"
    with link.far.entered():
        fleet = subprocess.Popen(
            [*program("dlepsim"), "--protocol", "draft14", "--io", rig.io, "--interface", "m0",
             "--address", modems[0], "--modems", "3", "--destinations", "20", "--addresses", "1",
             "--heartbeat", "0s", "--hold", "--scenario", "-", "--truth", truth, "--progress", "0"],
            stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True)
    rig.enter_context(fleet)
    rig.callback(fleet.kill)
    fleet.stdin.write(SCENARIO)
    fleet.stdin.close()
    gateway = rig.gateway(settings={**ENABLED, "hysteresis.settle": "100ms"})

    def agrees():
        return facts(gateway.ctl("watch", "--once", "--json")) == facts(truth.read_text())
    until(lambda: truth.exists() and "synced" in truth.read_text(), "the truth")
    until(agrees, "a feed that equals the truth")
    assert gateway.counter("draft14_sessions_opened") == 4
    assert {row["heartbeat_ms"] for row in gateway.show("modems")} == {0}
    gateway.ctl("credit", OTHER_MODEM, MAC, "spent=1500", "more")
    gateway.await_row("destinations", attributes={
        "credit_window": 1000, "credit_granted": 2500, "credit_router_window": 2_000_000})
    for verb in "down", "announce":
        gateway.ctl(verb, MODEM, "02:00:00:00:00:01")
    until(agrees, "the metrics that follow the ACK")
    fleet.terminate()
    until(lambda: gateway.counter("draft14_modems") == 0, "the end of the sessions")
