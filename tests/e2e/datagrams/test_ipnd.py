"""IPND against a scripted DTN node: beacons both ways, the feed, and what modems add to it."""
import json
import signal
import subprocess

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, draft14, ipnd, radio, wire
from rig.consumers import dlepfeed
from rig.gateway import program
from rig.ipnd import GATEWAY_EID, GROUP4, SETTINGS, Node, field, layer
from rig.modem import DECLARED
from rig.network import FAR_END
from rig.waiting import PATIENCE_S, until
from dlep.test_extensions import MULTI_HOP, hops

NODE, FAR_NODE = "192.0.2.9", "198.51.100.9"
TCP = layer("tcp", NODE, 4556)
TCP_ROW = {"type": "tcp", "address": NODE, "port": 4556}
QUIET = {**SETTINGS, "ipnd.interval": "60m", "dampening.enabled": "off"}
UNFORGIVING = {**SETTINGS, "dampening.half-life": "10m", "dampening.max-suppress": "60m"}
BRISK = {"ipnd.interval": "100ms"}


@pytest.fixture
def link(rig):
    """As elsewhere, with a node too, and one that is on no subnet of the router's."""
    made = rig.link(modems=[f"{host}/24" for host in (MODEM, OTHER_MODEM, NODE, FAR_NODE)])
    for name in "all", "g0":
        rig.router.sysctl(f"ipv4/conf/{name}/rp_filter", 0)
    return made


@pytest.fixture
def node(rig, link):
    return rig.own(Node(link, NODE))


def start(rig, node, *arguments, settings=QUIET):
    """The gateway once its port is up, and a watcher."""
    gateway = rig.gateway(*arguments, settings=settings)
    node.hear(node.group)
    return gateway, gateway.watch()


def test_with_only_an_eid_it_sends_and_receives_in_both_families(rig):
    link = rig.link(router=["192.0.2.1/24", "fe80::1/64"], modems=["192.0.2.2/24", "fe80::2/64"])
    nodes = [rig.own(Node(link, address)) for address in ("192.0.2.2", "fe80::2")]
    gateway = rig.gateway(settings=SETTINGS)
    watcher = gateway.watch()
    for node, source in zip(nodes, ("192.0.2.1", "fe80::1")):
        heard = node.hear()
        assert (heard.source, heard.to, heard.ttl) == (source, node.group, 1)
        assert (heard.flags, heard.sequence, heard.eid, heard.period) == (15, 0, GATEWAY_EID, 5)
        node.beacon(TCP)
        row = {"eid": "ipn:2.0", "address": node.address, "interface": "g0", "period": 600,
               "services": [TCP_ROW]}
        watcher.expect("neighbor-up", bidirectional=False, **row)
        node.beacon(TCP, hears=["ipn:7.0", GATEWAY_EID], to=source)
        watcher.expect("neighbor-update", bidirectional=True, **row)
        gateway.await_row("neighbors", bidirectional=True, suppressed=False, **row)
    assert gateway.show("modems") == gateway.show("destinations") == []
    assert {(row["event"], row["eid"]) for row in gateway.show("events")} == {
        ("neighbor-up", "ipn:2.0")}
    assert gateway.show("status")["neighbors"] == len(gateway.show("neighbors"))
    assert [event["event"] for event in gateway.watch().state] == ["neighbor-up"] * 2
    assert gateway.ctl("show", "neighbors", "--address", "fe80::2").split() == [
        *"EID ADDRESS INTERFACE LINK PERIOD SERVICES".split(),
        *"ipn:2.0 fe80::2 g0 two-way 10m00s tcp:192.0.2.9:4556".split()]
    assert 'fe80::2%g0 "ipn:2.0" two-way tcp:192.0.2.9:4556' in gateway.ctl("watch", "--once")
    link.set_carrier(False)
    assert {watcher.expect("neighbor-down")["address"] for _ in nodes} == {"192.0.2.2", "fe80::2"}


def test_the_settings_decide_what_goes_where(rig, link):
    node = rig.own(Node(link, NODE, port=40000, group="224.0.0.1"))
    if rig.io == "kernel":
        rig.router.ip(f"route add 198.51.100.0/24 via {MODEM}")
    gateway = rig.gateway(settings={
        **SETTINGS, "ipnd.port": 40000, "ipnd.group4": "224.0.0.1", "ipnd.broadcast": "on",
        "ipnd.neighbors": f"{NODE},{FAR_NODE}", "ipnd.routers": MODEM, **BRISK,
        "ipnd.ttl": 3, "ipnd.unicast-ttl": 7, "ipnd.filter-bits": 100, "ipnd.filter-probes": 3,
        "ipnd.filter-seed": 5, "ipnd.services": "udp:gw.example:4556, 200:030007"})
    first = {}
    until(lambda: first.setdefault((heard := node.hear()).to, heard) and len(first) == 4)
    assert {to: (heard.ttl, heard.sequence) for to, heard in first.items()} == {
        "224.0.0.1": (3, 0), "255.255.255.255": (3, 0), NODE: (7, 0), FAR_NODE: (7, 0)}
    node.beacon(to="192.0.2.255")
    services = [layer("udp", "gw.example", 4556), field(200, field(ipnd.FIXED16, 7)),
                *ipnd.nbf(ipnd.bloom([node.eid], bits=100, probes=3, seed=5))]
    heard = node.hear(NODE, lambda heard: heard.services == services)
    assert heard.sequence > 0 and heard.period == 1
    assert len(gateway.show("neighbors")) == 1


@pytest.mark.kernel_only
def test_every_service_and_type_reaches_json_and_python(rig, node, monkeypatch):
    gateway, watcher = start(rig, node)
    layers = [(transport, host, 4556, *([7] if transport == "dccp" else []))
              for transport in ipnd.LAYERS for host in (NODE, "2001:db8::9", "node.example")]
    values = [True, 2**64 - 1, -2, 16, 32, 64, 1.5, -0.1, b'"\x1b', b"\1\2"]
    content = field(129, b"".join(field(tag, value) for tag, value in enumerate(values)))
    node.eid = 'dtn://"\n'
    node.beacon(*(layer(*each) for each in layers), field(128, content), field(200, b"\x3f"),
                field(100, field(ipnd.DOUBLE, float("nan"))))
    names = "boolean uint64 sint64 fixed16 fixed32 fixed64 float double string bytes".split()
    fields = [{"type": name, "value": value}
              for name, value in zip(names, [*values[:8], '"\\x1b', "0102"])]
    services = [*(dict(zip(("type", "address", "port", "service_code"), each)) for each in layers),
                {"type": "private", "tag": 128, "value": content.hex(),
                 "fields": [{"type": "constructed", "tag": 129, "fields": fields}]},
                {"type": "private", "tag": 200, "value": "3f"},
                {"type": "unknown", "tag": 100, "value": "077ff8000000000000",
                 "fields": [{"type": "double", "value": None}]}]
    watcher.expect("neighbor-up", eid='dtn://"\\x0a', services=services)
    assert gateway.show("neighbors")[0]["services"] == services

    monkeypatch.setenv("DLEPGW_DIR", str(rig.folder))
    modems, links = snapshot = dlepfeed.snapshot(gateway.name)
    [neighbor] = snapshot.neighbors
    assert (modems, links, neighbor[:5]) == ([], [], ('dtn://"\\x0a', NODE, "g0", False, 600))
    assert [(each.type, each.address, each.port, each.service_code)
            for each in neighbor.services[:9]] == [(*each, None)[:4] for each in layers]
    [wrapper] = neighbor.services[9].fields
    assert [each.value for each in wrapper.value] == [*values[:8], '"\x1b', b"\1\2"]
    assert neighbor.services[10][-2:] == (b"\x3f", None)
    with dlepfeed.Feed(gateway.name) as feed:
        kind, _, modem, link = event = next(iter(feed))
        assert (kind, modem, link, event.neighbor[:5]) == ("neighbor-up", None, None, neighbor[:5])


@pytest.mark.dpdk_only
def test_a_silent_neighbor_expires_and_a_restart_ends_the_others(rig, node):
    gateway, watcher = start(rig, node, settings={**QUIET, **BRISK})
    node.send(ipnd.beacon("ipn:3.0", period=0))
    node.beacon(period=None)
    watcher.through("neighbor-up", eid=node.eid)
    watcher.expect("neighbor-down", eid=node.eid, address=NODE)
    gateway.stop(signal.SIGKILL)
    watcher.expect("gateway-lost")
    gateway.start()
    watcher.expect("gateway-back")
    watcher.expect("neighbor-down", eid="ipn:3.0")
    watcher.expect("synced")


@pytest.mark.kernel_only
def test_data_stands_in_for_beacons(rig, node, monkeypatch):
    gateway, watcher = start(rig, node, settings={**QUIET, **BRISK})
    monkeypatch.setenv("DLEPGW_DIR", str(rig.folder))
    report = dlepfeed.Gateway(gateway.name).report_data
    node.beacon(TCP)
    watcher.expect("neighbor-up", bidirectional=False)
    report("received", NODE).result()
    watcher.expect("neighbor-update", eid=node.eid, bidirectional=True, services=[TCP_ROW])
    until(lambda: report("sent", GROUP4).result() and gateway.counter("ipnd_beacons_spared"))
    gateway.ctl("data", "received-group", MODEM, "ipn:5.0", "--interface", "g0")
    watcher.expect("neighbor-up", eid="ipn:5.0", address=MODEM, bidirectional=False, services=[])
    assert "no host's" in gateway.ctl("data", "received", GROUP4, code=4)
    assert "no port g9" in gateway.ctl("data", "sent", NODE, "--interface", "g9", code=2)
    with pytest.raises(dlepfeed.BadArgument):
        report("received", "192.0.2.0/24").result()


def test_a_neighbor_lasts_until_the_last_modem_loses_its_address(rig, link, node):
    modems = [rig.modem(link, host) for host in (MODEM, OTHER_MODEM)]
    gateway, watcher = start(rig, node, "--workers", "4", "--modem", MODEM, "--modem", OTHER_MODEM)
    one, other = (modem.session() for modem in modems)

    def answer(sequence):
        assert node.hear(NODE).sequence == sequence
        node.beacon()
        watcher.through("neighbor-up")

    one.up(MAC, NODE)
    answer(0)
    other.up(OTHER_MAC)
    other.update(OTHER_MAC, wire.address(NODE))
    assert node.hear(NODE).sequence == 1
    one.down(MAC)
    other.update(OTHER_MAC, wire.address(MODEM))
    node.hear(MODEM)  # so the loss, had there been one, has been dealt with
    assert len(gateway.show("neighbors")) == 1
    other.update(OTHER_MAC, wire.address(NODE, add=False))
    watcher.through("neighbor-down", address=NODE)

    one.up(MAC, NODE)
    answer(2)
    one.down(MAC)
    watcher.through("neighbor-down")
    other.up(MAC, NODE)
    answer(3)
    other.close()
    watcher.through("neighbor-down")
    assert gateway.counter("ipnd_lost_with_link") == 3


@pytest.mark.dpdk_only
def test_draft_14_and_stateless_radios_bring_and_end_neighbors_too(rig, link, node):
    modem = draft14.Modem(rig, link, discoverable=False)
    stateless = rig.own(radio.Radio(link, OTHER_MODEM))
    _, watcher = start(rig, node, "--modem", f"{MODEM}:{draft14.PORT}",
                       settings={**QUIET, **draft14.ENABLED, "stateless.enabled": "on"})
    old = modem.session()
    stateless.interface()
    stateless.neighbors(radio.neighbor(MAC))

    def report(**facts):
        stateless.neighbors(radio.neighbor(MAC, **facts))

    for gain, lose in [(lambda: old.up(MAC, NODE), lambda: old.down(MAC)),
                       (lambda: report(prefixes=[NODE]), lambda: report(prefixes=[FAR_NODE])),
                       (lambda: report(prefixes=[NODE]), lambda: report(up=False))]:
        gain()
        node.hear(NODE)
        node.beacon()
        watcher.through("neighbor-up")
        lose()
        watcher.through("neighbor-down")


@pytest.mark.kernel_only
def test_a_hop_count_of_zero_is_a_loss(rig, link, node):
    gateway, session = rig.session(link, settings=QUIET, items=[wire.extensions(MULTI_HOP)])
    watcher = gateway.watch()
    session.up(MAC, NODE)
    node.hear(NODE)
    node.beacon()
    watcher.through("neighbor-up")
    client = gateway.spawn("hop-control", MODEM, MAC, "suppress")
    session.expect(wire.Type.LINK_REQUEST)
    session.send(wire.Type.LINK_RESPONSE, wire.mac(MAC), wire.status(), wire.metrics(**DECLARED),
                 hops(0))
    gateway.finish(client)
    watcher.through("neighbor-down")
    session.update(MAC, hops(2))
    node.hear(NODE)


def test_an_address_off_the_subnet_is_beaconed_at_its_mac(rig, link):
    link.far.ip(f"link set {FAR_END} address {MAC}")
    node = rig.own(Node(link, FAR_NODE))
    gateway, session = rig.session(link, settings=QUIET)
    watcher = gateway.watch()
    session.up(MAC, "203.0.113.0/24", FAR_NODE)
    heard = node.hear(FAR_NODE)
    assert (heard.source, heard.ttl) == ("192.0.2.1", 1)
    node.beacon()
    watcher.through("neighbor-up", address=FAR_NODE)
    session.down(MAC)
    watcher.through("neighbor-down")
    session.up("01:00:5e:00:00:01", FAR_NODE)  # no host has that MAC
    until(lambda: gateway.counter("ipnd_unreachable"))
    assert gateway.counter("ipnd_probes_out") == 1


@pytest.mark.kernel_only
def test_ipv6_off_the_subnet_follows_linuxs_route_and_so_the_group_is_told_too(rig):
    routed, astray = "2001:db8:8::9", "2001:db8:9::9"
    link = rig.link(router=["192.0.2.1/24", "fe80::1/64"],
                    modems=[f"{MODEM}/24", f"{routed}/64", f"{astray}/64"])
    rig.router.ip("route add 2001:db8:8::/64 dev g0", "route add default via fe80::99 dev g0")
    node = rig.own(Node(link, routed))
    gateway, session = rig.session(link, settings=QUIET)
    watcher = gateway.watch()
    node.hear(node.group)
    session.up(OTHER_MAC, astray)
    session.up(MAC, routed)
    assert {node.hear().to for _ in range(2)} == {routed, node.group}
    node.beacon()
    watcher.through("neighbor-up", address=routed)
    session.down(MAC)
    watcher.through("neighbor-down")


@pytest.mark.dpdk_only
def test_a_storm_of_destinations_is_paced_and_hides_no_loss(rig, link, node):
    gateway, session = rig.session(link, settings={**QUIET, "ipnd.probe-rate": 1})
    watcher = gateway.watch()
    for number in range(8):
        session.up(f"02:00:00:00:02:0{number}", *(f"198.18.{number}.{n}" for n in range(250)))
    session.up(MAC, NODE)
    node.beacon()
    watcher.through("neighbor-up")
    session.close()
    watcher.through("neighbor-down")
    counters = gateway.show("counters")
    assert counters["ipnd_probes_out"] < 200 and counters["ipnd_probes_dropped"] > 1500


@pytest.mark.kernel_only
def test_a_flapping_neighbor_is_withheld_until_it_is_forgiven(rig, link, node):
    gateway, session = rig.session(link, settings=UNFORGIVING)
    watcher = gateway.watch()
    for number in range(3):
        session.up(f"02:00:00:00:02:0{number}", NODE)
        node.beacon()
        watcher.through("neighbor-up")
        session.down(f"02:00:00:00:02:0{number}")
        watcher.through("neighbor-down")
    node.beacon(TCP)
    assert gateway.await_row("neighbors", suppressed=True)["penalty"] > 2000
    assert [event["event"] for event in gateway.watch().state] == ["modem-up"]
    gateway.ctl("clear", "dampening")
    watcher.through("neighbor-up", services=[TCP_ROW])


@pytest.mark.kernel_only
def test_a_withheld_destination_still_brings_and_ends_its_neighbor(rig, link, node):
    gateway, session = rig.session(link, settings=UNFORGIVING)
    watcher = gateway.watch()
    for _ in range(3):
        session.up(MAC)
        session.down(MAC)
    session.up(MAC, NODE)
    gateway.await_row("destinations", suppressed=True)
    node.hear(NODE)
    node.beacon()
    watcher.through("neighbor-up")
    session.down(MAC)
    watcher.expect("neighbor-down")


def test_bad_and_surplus_beacons_are_counted_unanswered_and_cost_sessions_nothing(rig, link, node):
    stranger, crowd = (rig.own(Node(link, host, listens=False)) for host in (OTHER_MODEM, MODEM))
    gateway, session = rig.session(link, settings={
        **QUIET, "access.deny": OTHER_MODEM, "ipnd.max-neighbors": 17, "limits.destinations": 1})
    nested = b""
    for _ in range(9):
        nested = field(128, nested)
    stranger.beacon()
    for data in (b"\2\0\0\0", ipnd.beacon("a:b")[:-1], ipnd.beacon("a:b", period=2**64),
                 ipnd.beacon("a:b", nested), ipnd.beacon(GATEWAY_EID), ipnd.beacon("a:" * 513)):
        node.send(data)
    for sender, count in (crowd, 20), (node, 3):
        for number in range(count):
            sender.send(ipnd.beacon(f"ipn:{number}.0"))
    until(lambda: gateway.counter("ipnd_over_limit") == 2)
    assert {name: value for name, value in gateway.show("counters", "ipnd").items() if value} == {
        "ipnd_neighbors": 17, "ipnd_ups": 17, "ipnd_beacons_in": 24, "ipnd_own_eid": 1,
        "ipnd_denied": 1, "ipnd_over_limit": 2, "ipnd_over_sender_limit": 4, "ipnd_beacons_out": 1,
        **{f"ipnd_drop_{reason}": 1
           for reason in ("other_version", "truncated", "bad_sdnv", "too_deep", "too_long")}}
    assert session.up(MAC) == wire.Status.SUCCESS


@pytest.mark.kernel_only
def test_a_reload_that_denies_a_neighbor_ends_it(rig, node):
    path = rig.folder / "dlepgw.conf"
    path.write_text("")
    gateway, watcher = start(rig, node, "--config", str(path))
    node.beacon()
    watcher.expect("neighbor-up")
    path.write_text(f"[access]\nallow = {MODEM}\n")
    gateway.ctl("reload")
    watcher.expect("neighbor-down")


@pytest.mark.kernel_only
def test_it_is_off_by_default_and_needs_an_eid(rig, link):
    assert "ipnd.eid" in rig.gateway(settings={"ipnd.enabled": "on"}, start=False).refusal()
    gateway = rig.gateway()
    assert gateway.show("neighbors") == []
    assert "ipnd.enabled" in gateway.ctl("data", "sent", NODE, code=4)
    assert f":{ipnd.PORT}" not in rig.router.run("ss", "-uan")


def test_the_neighbors_equal_the_truth_of_dlepsims_nodes(rig):
    hosts = [f"192.0.2.{host}" for host in (2, 3, 4)]
    link = rig.link(modems=[f"{host}/24" for host in hosts] if rig.io == "kernel" else ())
    gateway = rig.gateway(settings={**SETTINGS, **BRISK, "ipnd.misses": 100})
    scenario = rig.folder / "scenario"
    scenario.write_text("modem 2\nreboot 60m\nready\n")
    with link.far.entered():
        fleet = subprocess.run(
            [*program("dlepsim"), "--protocol", "ipnd", "--io", rig.io, "--interface", FAR_END,
             "--address", f"{hosts[0]}/24", "--modems", "3", "--heartbeat", "30ms", "--json",
             "--scenario", scenario, "--truth", "-", "--progress", "0"],
            stdout=subprocess.PIPE, timeout=PATIENCE_S, check=True)
    *truth, synced, finished = map(json.loads, fleet.stdout.splitlines())
    assert (synced, finished["neighbors"]) == ({"event": "synced"}, 1)
    assert truth == [
        {"event": "neighbor-up", "eid": f"ipn:{1001 + number}.0", "address": hosts[number],
         "bidirectional": True, "period": 1, "services": [{**TCP_ROW, "address": hosts[number]}]}
        for number in (0, 2)]
    for row in truth:
        gateway.await_row("neighbors", **{key: row[key] for key in row.keys() - {"event"}})
    assert gateway.counter("ipnd_neighbors") == 2
