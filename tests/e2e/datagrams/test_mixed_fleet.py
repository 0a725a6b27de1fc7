"""One gateway with RFC 8175, draft 14, stateless DLEP and IPND at once, all from one host."""
import json

import pytest

from rig import MAC, draft14, ipnd, radio, wire
from rig.consumers import dlepfeed
from rig.waiting import until

SETTINGS = {**draft14.ENABLED, **ipnd.SETTINGS, "stateless.enabled": "on", "ipnd.interval": "60m",
            "hysteresis.settle": "60m"}
PROTOCOLS = "dlep", "draft14", "stateless"


@pytest.mark.parametrize("network, length", [("192.0.2.", 24), ("2001:db8::", 64)])
def test_one_gateway_serves_all_four_protocols(rig, network, length, monkeypatch):
    host, beyond = f"{network}2", f"{network}9"
    local = [["fe80::1/64"], ["fe80::2/64"]] if ":" in network else [[], []]
    link = rig.link(router=[f"{network}1/{length}", *local[0]],
                    modems=[f"{host}/{length}", f"{beyond}/{length}", *local[1]])
    modem, old_modem = rig.modem(link, host), draft14.Modem(rig, link, host)
    rig.responder(link, wire.point(host), address=host)
    stateless, node = rig.own(radio.Radio(link, host)), rig.own(ipnd.Node(link, beyond))
    gateway = rig.gateway("--workers", "2", settings=SETTINGS)
    sessions = modem.session(), old_modem.session()
    node.hear(node.group)
    watcher = gateway.watch()
    stateless.interface(description="north")
    protocol_of = {gateway.await_row("modems", protocol=name)["modem_id"]: name
                   for name in PROTOCOLS}

    def report(rate):
        for session in sessions:
            session.update(MAC, cdrr=rate)
        stateless.neighbors(radio.neighbor(MAC, current=(rate, rate), prefixes=[beyond]))

    def rates(rows):
        return {protocol_of[row["modem_id"]]: row["metrics"]["cdrr"] for row in rows}

    def await_rates(rows, rate, protocols=PROTOCOLS):
        until(lambda: rates(rows()) == dict.fromkeys(protocols, rate), f"{protocols} at {rate}")

    # One destination through three modems, and the DTN node that it is.
    for session in sessions:
        assert session.up(MAC, beyond) == 0
    report(1000)
    await_rates(gateway.published, 1000)
    node.hear(beyond)
    node.beacon(ipnd.layer("tcp", beyond, 4556), hears=[ipnd.GATEWAY_EID])
    watcher.through("neighbor-up", eid=node.eid, address=beyond, bidirectional=True)

    # The same hysteresis for each.
    report(1050)
    await_rates(lambda: gateway.show("destinations"), 1050)
    assert rates(gateway.published()) == dict.fromkeys(PROTOCOLS, 1000)
    report(2000)
    await_rates(gateway.published, 2000)

    monkeypatch.setenv("DLEPGW_DIR", str(rig.folder))
    view = dlepfeed.snapshot(gateway.name)
    assert sorted((each.modem.protocol, each.mac) for each in view.links) == [
        (name, MAC) for name in PROTOCOLS]

    # The neighbour lasts as long as any of them reaches it.
    for session in sessions:
        session.down(MAC)
    await_rates(gateway.published, 2000, ["stateless"])
    assert [row["eid"] for row in gateway.show("neighbors")] == [node.eid]
    stateless.neighbors(radio.neighbor(MAC, up=False))
    watcher.through("neighbor-down", eid=node.eid)
    until(lambda: not gateway.published(), "the last Down")
    events = map(json.loads, gateway.ctl("watch", "--once", "--json").splitlines())
    assert [event["event"] for event in events] == ["modem-up"] * 3 + ["synced"]
