"""RFC 8629, 8703 and 8757 and private extensions, from the modem's bytes to each consumer."""
import ctypes
import json
import pickle
import struct
import subprocess

import pytest

from rig import MAC, MODEM, OTHER_MAC, wire
from rig.consumers import dlepfeed
from rig.gateway import BUILD, program
from rig.modem import DECLARED
from rig.terminal import Terminal
from rig.waiting import PATIENCE_S, until
from rig.wire import Status, Type
from tools.test_capture import dissect, finish, start

MULTI_HOP, LINK_ID, LATENCY_RANGE = 1, 3, 4
HOP_CONTROL_ITEM, LINK_ID_ITEM = 22, 27
PRIVATE = "65521:65411:snr:signed,65521:65412:note:text,65521:65413:raw"


def hops(count, direct=False):
    return wire.item(21, bytes([direct << 7, count]))


def link_id(text):
    return wire.item(LINK_ID_ITEM, bytes.fromhex(text))


def latency_range(least, most):
    return wire.item(28, struct.pack("!QQ", most, least))


ALL_THREE = [wire.extensions(MULTI_HOP, LINK_ID, LATENCY_RANGE), latency_range(1000, 9000)]


def up(session, *items, mac=MAC):
    session.send(Type.UP, wire.mac(mac), *items)
    return session.expect(Type.UP_RESPONSE)


@pytest.fixture
def python(rig, monkeypatch):
    monkeypatch.setenv("DLEPGW_DIR", str(rig.folder))


@pytest.mark.kernel_only
def test_the_offer_follows_the_settings_of_each_modem(rig, link):
    modem, other = rig.modem(link), rig.modem(link, "192.0.2.3")
    gateway = rig.gateway("--modem", MODEM, "--modem", "192.0.2.3",
                          settings={"modem.192.0.2.3.extensions": ""})
    assert modem.session(items=ALL_THREE).init.one(wire.Item.EXTENSIONS).hex() == "000100030004"
    assert wire.Item.EXTENSIONS not in dict(other.session(items=ALL_THREE[:1]).init.items)
    rows = {row["modem"]: row for row in gateway.show("modems")}
    assert (rows[MODEM]["extensions"], rows["192.0.2.3"]["extensions"]) == ([1, 3, 4], [])
    assert rows[MODEM]["metrics"] == {**DECLARED, "latency_min": 1000, "latency_max": 9000}
    assert "multi-hop, link-id, latency-range" in gateway.ctl("show", "modem", MODEM)
    [event] = gateway.watch("--modem", MODEM).state
    assert (event["extensions"], event["metrics"]) == ([1, 3, 4], rows[MODEM]["metrics"])


@pytest.mark.kernel_only
def test_an_item_that_was_not_negotiated_is_logged_by_name(rig, link):
    gateway, session = rig.session(link)
    session.send(Type.UP, wire.mac(MAC), hops(2))
    session.expect_end(Status.INVALID_DATA)
    gateway.await_log(MODEM, "Hop Count", "multi-hop", "unnegotiated-items")


def test_a_latency_range_is_inherited_and_has_the_band_of_latency(rig, link):
    gateway, session = rig.session(link, items=ALL_THREE, settings={"hysteresis.settle": "60m"})
    watcher = gateway.watch()

    def next_range(event):
        metrics = watcher.through(event)[-1]["metrics"]
        return metrics["latency_min"], metrics["latency_max"]

    session.up(MAC)
    assert next_range("up") == (1000, 9000)
    session.update(MAC, latency_range(1099, 8101))
    session.sync()
    [row] = gateway.show("destinations")
    assert (row["metrics"]["latency_min"], row["published"]["latency_min"]) == (1099, 1000)
    session.update(MAC, latency_range(1000, 9900))
    assert next_range("update") == (1000, 9900)
    session.update(MAC, cdrr=1)
    assert next_range("update") == (1000, 9900)
    session.sync(latency_range(7, 5))
    assert next_range("update") == (7, 5)
    assert gateway.counter("latency_ranges_inverted") == 1


@pytest.mark.kernel_only
def test_hop_counts_reach_the_feed_and_zero_takes_the_link_off_it(rig, link):
    gateway, session = rig.session(link, items=[wire.extensions(MULTI_HOP)])
    watcher = gateway.watch()
    session.up(MAC)
    assert watcher.expect("up")["metrics"] == {**DECLARED, "hop_count": 1}
    session.update(MAC, hops(3, direct=True))
    event = watcher.expect("update", attributes={"potentially_direct": True})
    assert event["metrics"]["hop_count"] == 3
    session.update(MAC)
    event = watcher.expect("update")
    assert event["metrics"]["hop_count"] == 1 and "attributes" not in event

    for action, number, count, news in [("suppress", 3, 0, "down"), ("reset", 0, 2, "up")] * 4:
        client = gateway.spawn("hop-control", MODEM, MAC, action, "--json")
        request = session.expect(Type.LINK_REQUEST)
        assert request.has_exactly(wire.mac(MAC), wire.item(HOP_CONTROL_ITEM, bytes([0, number])))
        session.send(Type.LINK_RESPONSE, wire.mac(MAC), wire.status(), wire.metrics(**DECLARED),
                     hops(count))
        assert json.loads(gateway.finish(client))["metrics"]["hop_count"] == count
        watcher.expect(news)
        [row] = gateway.show("destinations")
        assert (row["metrics"]["hop_count"], "published" in row) == (count, count > 0)


@pytest.mark.kernel_only
def test_updates_in_one_write_take_effect_in_order_whatever_each_changes(rig, link):
    gateway, session = rig.session(link, items=ALL_THREE)
    watcher = gateway.watch()
    session.up(MAC)
    for rate, last in enumerate([hops(2), hops(2, direct=True), hops(2), b"", hops(2)], 1):
        session.socket.sendall(b"".join(
            wire.message(Type.UPDATE, wire.mac(MAC), wire.metrics(cdrr=10**rate + nth), *items)
            for nth, items in enumerate([[], [hops(2)], [hops(2), latency_range(1, 10**rate)],
                                         [last], [last]])))
        session.sync()
        [row] = gateway.show("destinations")
        assert row["metrics"] == {**DECLARED, "cdrr": 10**rate + 4, "hop_count": 2 if last else 1,
                                  "latency_min": 1, "latency_max": 10**rate}
        assert ("attributes" in row) == (rate == 2)
    session.update(MAC, hops(2), latency_range(1, 7))
    watcher.through("update", metrics={**row["metrics"], "latency_max": 7})


@pytest.mark.kernel_only
def test_hop_control_for_a_whole_modem_is_a_session_update(rig, link, python):
    gateway, session = rig.session(link, items=[wire.extensions(MULTI_HOP)])
    call = dlepfeed.Gateway(gateway.name).update_session(MODEM, hop_control="suppress")
    assert session.expect(Type.SESSION_UPDATE).items == [(HOP_CONTROL_ITEM, b"\0\3")]
    session.send(Type.SESSION_UPDATE_RESPONSE, wire.status(Status.REQUEST_DENIED))
    assert call.result().status == Status.REQUEST_DENIED
    assert "only for one destination" in gateway.ctl("hop-control", MODEM, "direct", code=4)
    assert "not reset" in gateway.ctl("hop-control", MODEM, "sideways", code=2)


def test_links_behind_one_mac_live_their_own_lives(rig, link, python):
    gateway, session = rig.session(link, items=[wire.extensions(LINK_ID), wire.item(26, b"\0\2")])
    watcher = gateway.watch()
    session.up(MAC, cdrr=1)
    for number in (2, 3):
        response = up(session, link_id(f"ab0{number}"), wire.address(f"198.51.{number}.0/24"),
                      wire.metrics(cdrr=number))
        assert response.has_exactly(wire.status(), wire.mac(MAC), link_id(f"ab0{number}"))
    session.update(MAC, link_id("ab02"), cdrr=20)
    session.update(MAC, cdrr=10)
    session.send(Type.DOWN, wire.mac(MAC), link_id("ab03"))
    assert session.expect(Type.DOWN_RESPONSE).one(LINK_ID_ITEM).hex() == "ab03"
    watcher.through("down", link_id="ab03")
    for rows in gateway.show("destinations"), gateway.published():
        assert {row.get("link_id"): row["metrics"]["cdrr"] for row in rows} == {
            None: 10, "ab02": 20}
    assert [row["link_id"] for row in gateway.show("destination", f"{MAC}/AB02")] == ["ab02"]
    assert f"{MAC}/ab02" in gateway.ctl("show", "destinations")
    top = rig.own(Terminal(gateway, "top", "--modem", MODEM))
    top.await_text(f"{MAC}/ab02", "20b/s", "10b/s")
    assert top.quit() == 0
    with dlepfeed.Feed(gateway.name, link_ids=True) as feed:
        feed.sync()
        assert {link.link_id: link.subnets for link in feed.find(MAC)} == {
            None: (), "ab02": ("198.51.2.0/24",)}
    # A consumer that has not asked for them may key by MAC, so it gets none.
    assert [link.metrics.cdrr for link in dlepfeed.snapshot(gateway.name).links] == [10]
    with dlepfeed.Feed(gateway.name) as feed:
        feed.sync()
        up(session, link_id("ab04"), wire.address("198.51.100.4"))
        session.update(MAC, link_id("ab04"), cdrr=40)
        session.send(Type.DOWN, wire.mac(MAC), link_id("ab02"))
        session.expect(Type.DOWN_RESPONSE)
        session.update(MAC, cdrr=100)
        [event] = feed.read(PATIENCE_S)
        assert (event.type, event.link.link_id, event.link.metrics.cdrr) == ("update", None, 100)
    session.update(MAC, link_id("ab03"))
    session.expect_end(Status.INVALID_DESTINATION)


@pytest.mark.kernel_only
@pytest.mark.parametrize("ended", [False, True])
def test_a_link_identifier_is_never_used_twice_in_a_session(rig, link, ended):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM)
    items = link_id("00000001"), wire.address("::/0")
    for _ in range(2):  # the next session may use it again
        session = modem.session(items=[wire.extensions(LINK_ID)])
        assert up(session, *items).status == up(session, *items, mac=OTHER_MAC).status == 0
        if ended:
            session.send(Type.DOWN, wire.mac(MAC), items[0])
            session.expect(Type.DOWN_RESPONSE)
        assert up(session, *items).status == Status.INVALID_DATA
        session.expect_end(Status.INVALID_DATA)
    gateway.await_log(f"{MAC}/00000001", "Link Identifier again")


@pytest.mark.kernel_only
def test_the_router_announces_only_a_link_identifier_that_it_was_told(rig, link, python):
    gateway, session = rig.session(link, items=[wire.extensions(LINK_ID)])
    key = wire.mac(MAC), link_id("00000001")
    assert "never reported" in gateway.ctl("announce", MODEM, f"{MAC}/00000001", code=4)
    up(session, key[1], wire.address("198.51.100.1"))
    call = dlepfeed.Gateway(gateway.name).down(MODEM, MAC, link_id="00000001")
    assert session.expect(Type.DOWN).has_exactly(*key)
    session.send(Type.DOWN_RESPONSE, wire.status(), *key)
    assert call.result().status == 0 and gateway.show("destinations") == []
    client = gateway.spawn("announce", MODEM, f"{MAC}/00000001")
    assert session.expect(Type.ANNOUNCE).has_exactly(*key)
    session.send(Type.ANNOUNCE_RESPONSE, wire.status(), *key)
    gateway.finish(client)
    gateway.await_row("destinations", link_id="00000001")


@pytest.mark.kernel_only
def test_private_items_reach_each_consumer_by_their_names(rig, link, python):
    gateway, session = rig.session(link, settings={"dlep.private-extensions": PRIVATE},
                                   items=[wire.extensions(65521), wire.item(65412, b'a "b"\x1b')])
    assert session.init.one(wire.Item.EXTENSIONS).hex() == "000100030004fff1"
    watcher = gateway.watch()
    assert watcher.state[0]["attributes"] == {"note": 'a "b"\\x1b'}
    up(session, wire.item(65411, b"\xfb"), wire.item(65413, b"\0\xff"))
    watcher.expect("up", attributes={"snr": -5, "raw": "00ff"})
    session.update(MAC, wire.item(65411, b"\0\6"))
    watcher.expect("update", attributes={"snr": 6, "raw": "00ff"})
    session.sync(wire.item(65411, b"\x80" + bytes(7)))
    attributes = {"note": 'a "b"\\x1b', "snr": -2**63}
    watcher.expect("modem-update", attributes=attributes)
    assert gateway.show("modems")[0]["attributes"] == attributes
    assert gateway.show("destinations")[0]["attributes"] == {"snr": 6, "raw": "00ff"}
    assert "00ff" in gateway.ctl("show", "destination", MAC)
    [found] = dlepfeed.snapshot(gateway.name).links
    assert (found.attributes, found.modem.attributes) == ({"snr": 6, "raw": b"\0\xff"}, attributes)

    session.update(MAC, wire.item(65413, bytes(5000)))
    watcher.expect("update", attributes={"snr": 6})
    assert gateway.counter("attributes_over_limit") == 1 and gateway.log("private items left out")


@pytest.mark.kernel_only
def test_a_session_keeps_its_private_items_across_a_reload(rig, link):
    modem, path = rig.modem(link), rig.folder / "dlepgw.conf"
    path.write_text("[dlep]\nprivate-extensions = 65521:65411:snr:signed\n")
    gateway = rig.gateway("--modem", MODEM, "--config", path)
    session = modem.session(items=[wire.extensions(65521)])
    path.write_text("[dlep]\nprivate-extensions = 65521:65411:raw\n")
    gateway.ctl("reload")
    for attributes in {"snr": -5}, {"raw": "fb"}:
        up(session, wire.item(65411, b"\xfb"))
        gateway.await_row("destinations", attributes=attributes)
        session.close()
        session = modem.session(items=[wire.extensions(65521)])


def test_python_records_gain_fields_by_name_and_keep_their_length():
    plain = dlepfeed.Link(None, MAC, dlepfeed.Metrics(), (), ())
    rich = plain._replace(link_id="01", metrics=dlepfeed.Metrics(cdrr=1, hop_count=2))
    _, mac, metrics, _, _ = rich
    assert (mac, len(metrics), metrics.hop_count, plain.metrics.hop_count) == (MAC, 9, 2, None)
    assert plain == tuple(plain) == plain._replace(link_id=None) != plain._replace(link_id="01")
    assert pickle.loads(pickle.dumps(rich)) == rich == dlepfeed.Link(**rich._asdict())
    assert "link_id='01'" in repr(rich)
    with pytest.raises(AttributeError):
        rich.link_id = "02"


@pytest.mark.kernel_only
def test_a_request_of_the_first_releases_size_is_still_taken(rig, link, python):
    gateway, session = rig.session(link)
    library = ctypes.CDLL(str(BUILD / "lib/libdlepfeed/libdlepfeed.so"))
    library.dlepfeed_call_start.restype = ctypes.c_void_p
    name, ask_announce = ctypes.create_string_buffer(MODEM.encode()), 2
    request = struct.pack("IIP8sB", 256, ask_announce, ctypes.addressof(name),
                          bytes.fromhex(MAC.replace(":", "")), 6).ljust(256, b"\0")
    call = library.dlepfeed_call_start(gateway.name.encode(), request + b"\xff" * 256, None)
    assert session.expect(Type.ANNOUNCE).has_exactly(wire.mac(MAC))
    library.dlepfeed_call_close(ctypes.c_void_p(call))


SCENARIO = f"""\
up {MAC} hop_count=3 direct latency_min=2ms latency_max=8ms snr=-7
up {MAC}/0a0b0c0d0e 198.51.100.0/24 hop_count=2
up {OTHER_MAC} hop_count=4
update {MAC} cdrr=1M
sync
"""


@pytest.mark.dpdk_only
def test_dlepsim_and_tshark_agree_with_the_gateway(rig):
    link = rig.link(modems=())
    gateway = rig.gateway(settings={"dlep.private-extensions": PRIVATE})
    path, scenario, truth = (rig.folder / name for name in ("a.pcapng", "scenario", "truth"))
    capture = start(gateway, path)
    scenario.write_text(SCENARIO)
    with link.far.entered():
        fleet = subprocess.Popen(
            [*program("dlepsim"), "--interface", "m0", "--address", f"{MODEM}/24", "--hold",
             "--extensions", "multi-hop,link-id,latency-range", "--link-id-length", "5",
             "--private", PRIVATE, "--scenario", scenario, "--truth", truth, "--progress", "0"],
            stdout=subprocess.DEVNULL)
    rig.enter_context(fleet)
    rig.callback(fleet.kill)

    def links(events):
        return {(event["mac"], event.get("link_id")): event["metrics"] for event in events
                if event["event"] == "up"}

    def await_hops(*counts):
        until(lambda: sorted(metrics["hop_count"] for metrics in
                             links(gateway.published()).values()) == list(counts), f"{counts}")

    until(lambda: truth.exists() and "synced" in truth.read_text(), "the truth")
    await_hops(2, 3, 4)
    assert links(gateway.published()) == links(map(json.loads, truth.read_text().splitlines()))
    gateway.await_row("destinations", attributes={"potentially_direct": True, "snr": -7})
    gateway.ctl("hop-control", MODEM, OTHER_MAC, "direct", code=7)
    for words, counts in [((MAC, "direct"), (1, 2, 4)), ((OTHER_MAC, "suppress"), (1, 2)),
                          ((OTHER_MAC, "reset"), (1, 2, 4)), (("suppress",), (1,)),
                          (("reset",), (1, 4)), ((MAC, "terminate"), (3, 4))]:
        gateway.ctl("hop-control", MODEM, *words)
        await_hops(*counts)
    finish(gateway, capture)
    fleet.terminate()
    assert fleet.wait(PATIENCE_S) == 0

    names = ("hop_count hop_count_flags.p hop_control link_identifier_length link_identifier "
             "min_latency max_latency").split()
    rows = dissect(path, "_ws.malformed", "dlep.dataitem.unexpected_length",
                   *(f"dlep.dataitem.{name}" for name in names))
    assert {cell for row in rows for cell in row[:2]} == {""}
    seen = {name: [value for row in rows for value in row[2 + at].split(",") if value]
            for at, name in enumerate(names)}
    assert seen["hop_control"] == ["2", "2", "3", "0", "3", "0", "1"]
    assert seen["hop_count"][:3] == ["3", "2", "4"]
    assert seen["hop_count_flags.p"][:2] in (["1", "0"], ["True", "False"])  # tshark 4.0, and later
    assert seen["link_identifier_length"] == ["5"]
    assert set(seen["link_identifier"]) == {"0a0b0c0d0e"}
    assert seen["min_latency"][:2] == ["1000", "2000"]
    assert seen["max_latency"][:2] == ["60000", "8000"]
