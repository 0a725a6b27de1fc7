"""Stateless DLEP from the wire to the feed, against a radio that shares no code with ours."""
import struct
import subprocess

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM
from rig import radio as wire
from rig.gateway import program
from rig.radio import RADIO, Radio, neighbor
from rig.terminal import Terminal
from rig.waiting import PATIENCE_S, until
from tools.test_dlepsim import facts

ON = {"stateless.enabled": "on"}
MODEM6 = "fe80::2"
OTHER_RADIO = "02:aa:00:00:00:02"
PEER = "02:bb:00:00:00:01"
OWN_MAC = "02:cc:00:00:00:01"


@pytest.fixture
def link(rig):
    return rig.link(router=["192.0.2.1/24", "fe80::1/64"],
                    modems=[f"{MODEM}/24", f"{OTHER_MODEM}/24", f"{MODEM6}/64"])


def start(rig, *arguments, settings=None):
    gateway = rig.gateway(*arguments, settings=ON | (settings or {}))
    gateway.await_log("g0 is up")
    return gateway


@pytest.mark.parametrize("address, twin", [(MODEM, MODEM6), (MODEM6, MODEM)])
def test_every_value_reaches_the_table_and_the_feed(rig, link, address, twin):
    gateway, radio = start(rig), rig.own(Radio(link, address))
    watch = gateway.watch()
    radio.interface(wire.tlv(wire.NETWORK_DATA, b"\xca\xfe", 200), description="north\x1b",
                    network_id=b"\x01\x02", network_descr=b"mesh", resources=(80, 1),
                    rates=struct.pack("!QQ", 6000000, 2 ** 64 - 1), last_active=7,
                    frequency=2412000000, bandwidth=20000000)
    about_radio = {
        "radio_id": RADIO, "status": "up", "network_id": "0102", "network_description": "mesh",
        "supported_rates": "6000000,18446744073709551615", "resources": 80,
        "resources_unlimited": True, "last_active_ms": 7, "frequency_hz": 2412000000,
        "bandwidth_hz": 20000000, "network_data_200": "cafe"}
    modem = dict(modem=address, port=269, protocol="stateless", peer_type="north\\x1b",
                 attributes=about_radio)
    watch.expect("modem-up", **modem)
    radio.neighbors(neighbor(
        MAC, wire.tlv(wire.NEIGHBOR_DATA, b"\x05", 77), peer=PEER, lq=90, maximum=(9000, 8000),
        current=(5000, 4000), traffic=(1, 2), packets=(3, 4), frames=(5, 6), retries=7, fails=8,
        last_active=9, prefixes=["198.51.100.1", "198.51.100.77/26", "2001:db8:2::/48"]))
    wanted = dict(
        modem=address, mac=MAC, link_id=PEER.replace(":", ""), addresses=["198.51.100.1"],
        subnets=["198.51.100.64/26", "2001:db8:2::/48"],
        metrics=dict(mdrr=9000, mdrt=8000, cdrr=5000, cdrt=4000, rlqr=90, rlqt=90),
        attributes=dict(rx_bytes=1, tx_bytes=2, rx_packets=3, tx_packets=4, rx_frames=5,
                        tx_frames=6, tx_retries=7, tx_fails=8, last_active_ms=9,
                        neighbor_data_77="05"))
    watch.expect("up", **wanted)
    gateway.await_row("destinations", radio_id=RADIO, **wanted)
    gateway.await_row("modems", state="up", radio_id=RADIO, destinations=1, **modem)
    assert {"PROTOCOL", "stateless", RADIO} <= set(gateway.ctl("show", "modems").split())

    # The same radio on its other family. An order replaces all that the last one said.
    rig.own(Radio(link, twin)).neighbors(neighbor(MAC, peer=PEER, lq=90))
    update = watch.expect("update", modem=address, metrics=dict(rlqr=90, rlqt=90), subnets=[])
    assert "attributes" not in update and len(gateway.show("modems")) == 1
    radio.neighbors(neighbor(MAC, peer=PEER))
    watch.expect("update", metrics={})
    radio.neighbors(neighbor(MAC, peer=PEER, up=False), neighbor(OTHER_MAC))
    watch.expect("down", mac=MAC)
    watch.expect("up", mac=OTHER_MAC, metrics={})
    radio.neighbors(neighbor(MAC, peer=PEER, up=False), neighbor(OTHER_MAC), validity=0.05)
    watch.expect("down", mac=OTHER_MAC)
    radio.interface(description="south")
    watch.expect("modem-update", peer_type="south")
    radio.interface(description="south", validity=0.05)
    watch.expect("modem-down", modem=address)
    assert [(row["state"], row["missing"]) for row in gateway.show("modems")] == [("lost", True)]
    assert "orders" in gateway.show("events", "--event", "modem-down")[0]["reason"]


@pytest.mark.kernel_only
def test_statistics_wait_to_settle_and_flaps_are_dampened(rig, link):
    config = rig.folder / "dlepgw.conf"
    config.write_text("[hysteresis]\nsettle = 60m\n")
    gateway = start(rig, "--config", config, settings={"dampening.half-life": "10m",
                                                       "dampening.max-suppress": "40m"})
    radio, watch = rig.own(Radio(link, MODEM)), gateway.watch()
    for count in range(1, 4):
        radio.interface(last_active=count, resources=(50 + count, 0), frequency=1)
        radio.neighbors(neighbor(MAC, lq=50 + count, traffic=(count, count)))
        if count == 1:
            watch.through("up", mac=MAC)
    radio.neighbors(neighbor(OTHER_MAC, peer=PEER))
    assert [each["event"] for each in watch.through("up", mac=OTHER_MAC)] == ["up"]
    assert gateway.await_row("destinations", mac=MAC)["attributes"]["rx_bytes"] == 3

    for _ in range(3):
        radio.neighbors(neighbor(OTHER_MAC, peer=PEER, up=False))
        radio.neighbors(neighbor(OTHER_MAC, peer=PEER))
    until(lambda: gateway.counter("ups_in") == 5)
    gateway.await_row("destinations", mac=OTHER_MAC, suppressed=True)
    until(lambda: [each["mac"] for each in gateway.published()] == [MAC])
    gateway.ctl("clear", "dampening", "--modem", MODEM, "--mac", OTHER_MAC)
    until(lambda: len(gateway.published()) == 2)

    watch = gateway.watch()
    radio.interface(last_active=4, resources=(53, 0), frequency=2)
    assert watch.expect("modem-update")["attributes"]["frequency_hz"] == 2
    radio.interface(last_active=5, resources=(53, 0), frequency=2)
    until(lambda: gateway.show("modems")[0]["attributes"]["last_active_ms"] == 5)
    config.write_text("[hysteresis]\nsettle = 10ms\n")
    gateway.ctl("reload")
    events = {each["event"]: each["attributes"] for each in (watch.next(), watch.next())}
    assert events["update"]["rx_bytes"] == 3 and events["modem-update"]["last_active_ms"] == 5


def test_setups_come_from_the_settings_and_from_dlepctl(rig, link):
    radios = [rig.own(Radio(link, address)) for address in (MODEM, MODEM6)]
    config = rig.folder / "dlepgw.conf"
    config.write_text(f"[stateless]\nsetup-radio = {RADIO}=down\n"
                      f"setup-destination = {RADIO}={OWN_MAC}+198.51.100.1+2001:db8::/48\n")
    gateway = start(rig, "--config", config, settings={"stateless.setup-interval": "50ms"})
    for radio in radios:
        assert radio.receive(wire.SETUP_RADIO) == (6, {RADIO: {(wire.RADIOIF_STATUS, 0): b"\0"}})
        assert radio.receive(wire.SETUP_DESTINATION) == (6, {OWN_MAC: {
            (wire.ADD_ADDRESS, wire.MAC_ADDRESS): wire.six(RADIO),
            (wire.ADD_ADDRESS, wire.IPV4_PREFIX): bytes([198, 51, 100, 1, 32]),
            (wire.ADD_ADDRESS, wire.IPV6_PREFIX): b"\x20\x01\x0d\xb8" + bytes(12) + b"\x30"}})
    radio.local_destination(OWN_MAC, "198.51.100.1", "2001:db8::/48")
    gateway.await_row("modems", state="unknown", attributes={
        "radio_id": RADIO, "status": "unknown",
        "local_destinations": f"{OWN_MAC}+198.51.100.1+2001:db8::/48"})

    gateway.ctl("setup-radio", OTHER_RADIO, "up")
    gateway.ctl("setup-destination", OTHER_RADIO, MAC, "198.51.100.9")
    config.write_text("")
    gateway.ctl("reload")
    assert gateway.show("setups") == [
        dict(radio_id=OTHER_RADIO, status="up", configured=False),
        dict(radio_id=OTHER_RADIO, mac=MAC, addresses=["198.51.100.9"], subnets=[],
             configured=False)]
    for _ in range(3):  # once for the change, and then by the interval
        until(lambda: radio.receive(wire.SETUP_RADIO)[1]
              == {OTHER_RADIO: {(wire.RADIOIF_STATUS, 0): b"\1"}})
    assert list(radio.receive(wire.SETUP_DESTINATION)[1]) == [MAC]
    assert "not up or down" in gateway.ctl("setup-radio", RADIO, "sideways", code=2)
    assert "no such setup" in gateway.ctl("clear", "setup", RADIO, code=3)
    assert "stateless radio" in gateway.ctl("end-session", MODEM6, code=4)
    gateway.ctl("clear", "setup", OTHER_RADIO)
    assert gateway.ctl("show", "setups") == "No setups.\n"


def test_bad_and_surplus_input_costs_a_session_nothing(rig, link):
    gateway, session = rig.session(link, settings=ON | {
        "limits.modems": 1, "limits.destinations": 1, "stateless.max-radios-per-sender": 2,
        "stateless.max-entries-per-sender": 5, "stateless.max-work": 10000,
        "access.deny": OTHER_MODEM, "access.min-prefix4": 8, "access.ignore": "01:00:5e"})
    radio = rig.own(Radio(link, MODEM))
    good = wire.message(wire.INTERFACE_UPDATE, wire.interface(RADIO))
    rig.own(Radio(link, OTHER_MODEM)).send(good)
    link.far.ip("address add 198.18.0.2/32 dev m0")
    for interface in "all", "g0":
        rig.router.sysctl(f"ipv4/conf/{interface}/rp_filter", 0)
    rig.own(Radio(link, "198.18.0.2")).send(good, to="192.0.2.1")
    radio.send(good, header=b"\x10")
    radio.send(good[:-1])
    radio.send(wire.message(wire.NEIGHBOR_UPDATE, neighbor(MAC)), good, to="192.0.2.1")
    gateway.await_row("modems", radio_id=RADIO)
    radio.send(wire.message(wire.INTERFACE_UPDATE, wire.interface(OTHER_RADIO),
                            wire.interface("02:aa:00:00:00:03")))
    radio.neighbors(neighbor("01:00:5e:00:00:01"), neighbor(MAC, prefixes=["0.0.0.0/0"]),
                    *(neighbor(f"02:00:00:00:02:0{n}") for n in range(3)))
    until(lambda: gateway.counter("stateless_entries_over_limit") == 3)
    counters = gateway.show("counters")
    assert {name: value for name, value in counters.items() if "stateless_drop" in name and value} \
        == {f"stateless_drop_{why}": 1
            for why in ("denied", "off_link", "version", "size", "originator")}
    assert (counters["stateless_radios"], counters["stateless_neighbors"]) == (2, 2)

    heavy = b"\xff\x80\x06" + bytes(6) + wire.tlv_block([])  # 255 addresses

    def flood():
        for _ in range(20):
            radio.neighbors(*[heavy] * 16)
        return gateway.counter("stateless_drop_rate")
    until(flood)
    session.up(MAC)
    until(lambda: len(gateway.published()) == 3)
    links = [each for each in gateway.published() if each["mac"] == MAC]
    assert [each["subnets"] for each in links] == [[], []]
    assert len({row["modem_id"] for row in gateway.show("modems")}) == 3

    link.set_carrier(False)
    until(lambda: gateway.counter("stateless_radios") == 0 and gateway.published() == [])


def test_a_burst_that_takes_many_turns_arrives_whole_and_in_order(rig, link):
    gateway, radio = start(rig), rig.own(Radio(link, MODEM))
    with gateway.frozen():
        for number in range(40):
            macs = bytes([250, 0x80, 5, 2, 0, 0, 0, number % 20, *range(250)])
            quality = wire.tlv(wire.NEIGHBOR_DATA, bytes([number]), 1)
            status = wire.tlv(wire.RADIOIF_STATUS, b"\1")
            radio.neighbors(macs + wire.tlv_block([status, quality]))
    until(lambda: gateway.counter("updates_in") == 5000)
    assert gateway.counter("stateless_neighbors") == 5000
    assert gateway.show("destinations", "--where", "rlqr<20") == []
    radio.interface(up=False)
    radio.interface(up=True)
    until(lambda: gateway.counter("ups_in") == 10000)
    radio.interface(up=False, validity=0.05)
    gateway.await_row("modems", destinations=0,
                      attributes={"radio_id": RADIO, "status": "unknown"})


def test_every_option_of_the_headers_and_a_time_that_depends_on_hops(rig, link):
    gateway, radio = start(rig), rig.own(Radio(link, MODEM))
    hello = "00 03 0012 0004 01100164 01 00 c0000202 0000"
    # Valid for 16 ms within one hop, and for 45 days beyond. Its address has a tail of zeroes.
    order = ("e0 f5 002a 02aa00000001 01 00 1234 000e 8098000001 03 011003 2001ff c800"
             "01 30 05 02 30 0005 8018000101")
    radio.send(bytes.fromhex(hello + order), header=bytes.fromhex("0c 0001 0003 051000"))
    until(lambda: gateway.counter("stateless_entries_expired") == 1)
    assert gateway.counter("ups_in") == gateway.counter("stateless_messages_foreign") == 1


@pytest.mark.kernel_only
def test_top_tells_apart_the_radios_of_one_address(rig, link):
    gateway = start(rig)
    for radio, rate in (RADIO, 10 ** 6), (OTHER_RADIO, 3 * 10 ** 6):
        rig.own(Radio(link, MODEM, id=radio)).neighbors(neighbor(MAC, current=(rate, rate)))
    until(lambda: len(gateway.published()) == 2)
    for words, names in ([], "{}@192.0.2.2:269%g0"), (["--modem", MODEM], MAC + "@{}"):
        terminal = rig.own(Terminal(gateway, "top", "--interval", "50ms", *words))
        terminal.await_text(names.format(RADIO), "1Mb/s", names.format(OTHER_RADIO), "3Mb/s")
        assert terminal.quit() == 0


@pytest.mark.kernel_only
def test_code_points_are_settings_and_off_means_no_socket(rig, link):
    off = rig.gateway()
    assert ":269" not in rig.router.run("ss", "-uln")
    assert "stateless.enabled" in off.ctl("setup-radio", RADIO, "up", code=4)
    assert off.stop() == 0
    gateway = start(rig, "--workers", "2", settings={
        "stateless.port": 2690, "stateless.message-type": 7, "stateless.orders": "9,8,7,6,5",
        "stateless.statuses": "1,0", "stateless.neighbor-data": "9,8,7,6,5,4,3,2,1"})
    block = neighbor(MAC, wire.tlv(wire.NEIGHBOR_DATA, b"\x2a", 9), up=False)
    rig.own(Radio(link, MODEM, port=2690)).send(wire.message(7, block, originator=RADIO, kind=7))
    gateway.await_row("destinations", mac=MAC, metrics=dict(rlqr=42, rlqt=42))
    until(gateway.published)


SCENARIO = f"""\
ready
set rate 20k
set flap-rate 100
modem 2
up {MAC}/02bb00000001 cdrr=5M 198.51.100.1 2001:db8:2::/48
fade {MAC}/02bb00000001 100ms cdrr=1M rlqr=7
down 02:00:00:00:00:29
stop
modem 3
terminate 20ms
ready
"""


def test_dlepsim_tells_the_truth_and_obeys(rig):
    """The kernel's fleet speaks IPv4, and DPDK's IPv6."""
    in_kernel = rig.io == "kernel"
    network, length = ("192.0.2.", 24) if in_kernel else ("2001:db8::", 64)
    modems = [f"{network}{host}/{length}" for host in (2, 3, 4)]
    link = rig.link(router=[f"{network}1/{length}"], modems=modems if in_kernel else ())
    gateway = start(rig, settings={"hysteresis.settle": "50ms", "dampening.enabled": "off"})
    scenario, truth = rig.folder / "scenario", rig.folder / "truth"
    scenario.write_text(SCENARIO)
    with link.far.entered():
        fleet = rig.enter_context(subprocess.Popen(
            [*program("dlepsim"), "--protocol", "stateless", "--io", rig.io, "--interface", "m0",
             "--address", modems[0], "--modems", "3", "--destinations", "40", "--addresses", "1",
             "--hold", "--scenario", scenario, "--truth", truth, "--progress", "0"]))
    rig.callback(fleet.kill)
    until(lambda: truth.exists() and "synced" in truth.read_text(), "the truth")
    assert len(facts(truth.read_text())) == 3 + 120 + 1
    until(lambda: facts(gateway.ctl("watch", "--once", "--json")) == facts(truth.read_text()),
          "a feed that equals the truth")
    gateway.await_row("destinations", mac=MAC, link_id="02bb00000001", metrics=dict(
        mdrr=10 ** 8, mdrt=10 ** 8, cdrr=10 ** 6, cdrt=5 * 10 ** 7, rlqr=7, rlqt=7))

    gateway.ctl("setup-destination", OTHER_RADIO, OWN_MAC, "198.51.100.9")
    gateway.ctl("setup-radio", OTHER_RADIO, "down")
    gateway.await_row("modems", peer_type="dlepsim", destinations=0, attributes={
        "radio_id": OTHER_RADIO, "status": "down", "local_destinations": f"{OWN_MAC}+198.51.100.9"})
    gateway.ctl("setup-radio", OTHER_RADIO, "up")
    gateway.await_row("modems", radio_id=OTHER_RADIO, destinations=40)
    fleet.terminate()
    assert fleet.wait(PATIENCE_S) == 0
    until(lambda: gateway.counter("sessions") == 0, "the end of the radios")


@pytest.mark.parametrize("line, message", [
    (f"up {MAC} latency=1ms", "has only mdrr"), ("session-update mtu=1280", "no session"),
    (f"up {MAC}/01 198.51.100.1", "of six bytes")])
def test_dlepsim_refuses_what_a_radio_cannot_say(line, message):
    done = subprocess.run([*program("dlepsim"), "--protocol", "stateless", "--check", "--scenario",
                           "/dev/stdin"], input=line, capture_output=True, text=True)
    assert done.returncode == 2 and message in done.stderr
