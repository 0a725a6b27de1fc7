"""The main job: a modem's reports go in, and dampened links come out of shared memory."""
import signal

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, wire
from rig.modem import DECLARED
from rig.wire import Item, Status, Type


def test_a_discovered_modems_up_update_and_down_reach_the_feed(rig, link):
    modem = rig.modem(link)
    responder = rig.responder(link, wire.point(MODEM))
    gateway = rig.gateway()
    watcher = gateway.watch()
    session = modem.session()
    (source, port), ttl, discovery = responder.heard[0]
    assert (source, port, ttl, discovery.type) == ("192.0.2.1", 854, 255, wire.Signal.DISCOVERY)
    assert session.init.one(Item.HEARTBEAT_INTERVAL) == (5000).to_bytes(4, "big")
    watcher.expect("modem-up", modem=MODEM, port=854, interface="g0", metrics=DECLARED)

    assert session.up(MAC, "198.51.100.1", "2001:db8:2::/48", cdrr=5_000_000) == Status.SUCCESS
    watcher.expect("up", modem=MODEM, mac=MAC, metrics={**DECLARED, "cdrr": 5_000_000},
                   addresses=["198.51.100.1"], subnets=["2001:db8:2::/48"])
    session.update(MAC, wire.address("198.51.100.1", add=False), latency=2**64 - 1)
    watcher.expect("update", mac=MAC, addresses=[], subnets=["2001:db8:2::/48"],
                   metrics={**DECLARED, "cdrr": 5_000_000, "latency": 2**64 - 1})
    session.down(MAC)
    watcher.expect("down", modem=MODEM, mac=MAC)
    assert gateway.show("destinations") == []


def test_session_wide_metrics_overwrite_every_destinations(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC, cdrr=1000)
    session.up(OTHER_MAC)
    session.sync(cdrr=7_000_000)
    for mac in MAC, OTHER_MAC:
        gateway.await_row("destinations", mac=mac, published={**DECLARED, "cdrr": 7_000_000})


def test_a_destinations_inconsistent_address_is_skipped_and_counted(rig, link):
    gateway, session = rig.session(link)
    assert session.up(MAC, "198.51.100.1") == Status.SUCCESS
    session.update(MAC, wire.address("198.51.100.1"), wire.address("198.51.100.2", add=False),
                   wire.address("198.51.100.3"))
    assert session.up(OTHER_MAC, "198.51.100.1") == Status.SUCCESS
    gateway.await_row("destinations", mac=MAC, addresses=["198.51.100.1", "198.51.100.3"])
    gateway.await_row("destinations", mac=OTHER_MAC, addresses=["198.51.100.1"])
    assert gateway.counter("addresses_inconsistent") == 2


def test_a_destination_may_have_an_eui_64(rig, link):
    gateway, session = rig.session(link)
    watcher = gateway.watch()
    session.up("02:00:00:ff:fe:00:01:01")
    watcher.through("up", mac="02:00:00:ff:fe:00:01:01")


def test_a_change_inside_the_band_is_in_the_table_but_not_on_the_feed(rig, link):
    gateway, session = rig.session(link, settings={"hysteresis.settle": "10m"})
    watcher = gateway.watch()
    session.up(MAC, cdrr=1000)
    watcher.through("up")
    session.update(MAC, cdrr=1050)
    session.up(OTHER_MAC)
    watcher.expect("up", mac=OTHER_MAC)
    [row] = gateway.show("destinations", "--mac", MAC)
    assert (row["metrics"]["cdrr"], row["published"]["cdrr"]) == (1050, 1000)
    session.update(MAC, cdrr=1100)
    assert watcher.expect("update")["metrics"]["cdrr"] == 1100


def test_a_small_change_is_published_once_it_has_settled(rig, link):
    gateway, session = rig.session(link, settings={"hysteresis.settle": "200ms"})
    watcher = gateway.watch()
    session.up(MAC, cdrr=1000)
    watcher.through("up")
    session.update(MAC, cdrr=1001)
    assert watcher.expect("update")["metrics"]["cdrr"] == 1001


def test_a_flapping_link_is_withheld_and_comes_back_by_itself(rig, link):
    gateway, session = rig.session(
        link, settings={"dampening.half-life": "500ms", "dampening.max-suppress": "1500ms"})
    watcher = gateway.watch()
    session.socket.sendall(8 * (wire.message(Type.UP, wire.mac(MAC)) +
                                wire.message(Type.DOWN, wire.mac(MAC))) +
                           wire.message(Type.UP, wire.mac(MAC), wire.metrics(cdrr=77)))
    events = watcher.through("up", metrics={**DECLARED, "cdrr": 77})
    assert sum(event["event"] == "up" for event in events) <= 4
    assert gateway.counter("flaps_suppressed") > 0
    assert gateway.show("destinations")[0]["penalty"] <= 1000


def test_a_silent_modem_is_timed_out(rig, link):
    modem = rig.modem(link)
    rig.gateway("--modem", MODEM)
    session = modem.accept()
    session.initialize(heartbeat_ms=1000)
    session.expect_end(Status.TIMED_OUT)


@pytest.mark.parametrize("message, status, names", [
    (wire.message(Type.UP, wire.mac(MAC), wire.item(Item.LATENCY, b"\0\0\1")),
     Status.INVALID_DATA, ["Destination Up", "Latency"]),
    (wire.message(999), Status.UNKNOWN_MESSAGE, ["999"]),
    (wire.message(Type.UPDATE, wire.mac(MAC), wire.metrics(cdrr=1)),
     Status.INVALID_DESTINATION, ["Destination Update", MAC]),
], ids=["short item", "unknown message", "unknown destination"])
def test_a_bad_message_ends_only_its_own_session_with_one_log_line(rig, link, message, status,
                                                                   names):
    bad, good = rig.modem(link), rig.modem(link, OTHER_MODEM)
    gateway = rig.gateway("--modem", MODEM, "--modem", OTHER_MODEM)
    session, bystander = bad.session(), good.session()
    before = len(gateway.await_log(MODEM))
    session.socket.sendall(message)
    session.expect_end(status)
    bad.accept()
    assert bystander.up(MAC) == Status.SUCCESS
    gateway.await_log(MODEM, *names)
    assert len(gateway.log(MODEM)) == before + 1
    assert [row["modem"] for row in gateway.show("destinations")] == [OTHER_MODEM]


def test_sigterm_says_shutting_down_and_removes_the_files(rig, link):
    gateway, session = rig.session(link)
    watcher = gateway.watch()
    assert gateway.feed_path.exists() and gateway.socket_path.exists()
    gateway.process.send_signal(signal.SIGTERM)
    session.expect_end(Status.SHUTTING_DOWN)
    assert gateway.wait() == 0
    assert not gateway.feed_path.exists() and not gateway.socket_path.exists()
    watcher.through("gateway-stopped")


@pytest.mark.parametrize("workers", [1, 3])
def test_every_link_of_many_modems_arrives_on_any_number_of_workers(rig, workers):
    hosts = [f"192.0.2.{n}" for n in range(10, 70)]
    link = rig.link(modems=[f"{host}/24" for host in hosts])
    modems = [rig.modem(link, host) for host in hosts]
    gateway = rig.gateway("--workers", str(workers), *(f"--modem={host}" for host in hosts))
    watcher = gateway.watch()
    expected = {}
    for number, (host, modem) in enumerate(zip(hosts, modems)):
        session = modem.session()
        for mac in session.up_many(20):
            session.update(mac, cdrr=number)
            expected[host, mac] = number
    view = {}
    while view != expected:
        if "mac" in (event := watcher.next()):
            view[event["modem"], event["mac"]] = event["metrics"]["cdrr"]
    assert {row["worker"] for row in gateway.show("modems")} == set(range(workers))
