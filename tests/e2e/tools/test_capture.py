"""dlepctl capture, as tshark reads its files."""
import contextlib
import json
import re
import signal
import socket
import subprocess

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, wire
from rig.waiting import until


def start(gateway, path, *options):
    client = gateway.spawn("capture", str(path), *options)
    until(lambda: path.exists() and path.stat().st_size, "the capture")
    return client


def finish(gateway, client):
    """How many frames it wrote, and how many it lost."""
    client.send_signal(signal.SIGINT)
    return [int(number) for number in re.findall(r"\d+", gateway.finish(client))]


def dissect(path, *fields):
    options = [word for field in fields for word in ("-e", field)]
    done = subprocess.run(["tshark", "-n", "-r", path, "-T", "fields", *options], text=True,
                          capture_output=True, check=True)
    return [line.split("\t") for line in done.stdout.splitlines()]


@pytest.mark.dpdk_only
@pytest.mark.parametrize("router, chosen, other", [
    ("192.0.2.1/24", MODEM, OTHER_MODEM), ("2001:db8::1/64", "2001:db8::2", "2001:db8::3")])
def test_a_capture_has_one_modem_in_both_directions(rig, router, chosen, other):
    length = router.split("/")[1]
    link = rig.link(router=[router], modems=[f"{chosen}/{length}", f"{other}/{length}"])
    modems = [rig.modem(link, address) for address in (chosen, other)]
    gateway, path = rig.gateway("--workers", "2"), rig.folder / "a.pcapng"
    client = start(gateway, path, "--modem", chosen)
    assert "another capture" in gateway.ctl("capture", str(rig.folder / "b"), code=4)
    for modem, address, mac in zip(modems, (chosen, other), (MAC, OTHER_MAC)):
        gateway.ctl("add-modem", address)
        modem.session().up(mac)
    frames, dropped = finish(gateway, client)
    rows = dissect(path, "frame.packet_flags_direction", "dlep.message.type",
                   "dlep.dataitem.macaddr_eui48", "frame.interface_name", "_ws.malformed",
                   "arp.opcode", "icmpv6.nd.ns.target_address")
    assert (len(rows), dropped) == (frames, 0)
    assert {(row[3], row[4]) for row in rows} == {("g0", "")}
    assert rows[0][5:] in (["1", ""], ["", chosen])
    inbound, outbound = 1, 2
    assert [(int(row[0], 16), int(row[1]), row[2]) for row in rows if row[1] not in ("", "16")] == [
        (outbound, 1, ""), (inbound, 2, ""), (inbound, 3, ""), (outbound, 4, ""),
        (inbound, 7, MAC), (outbound, 8, MAC)]


@pytest.mark.dpdk_only
def test_a_reader_that_stalls_loses_frames_and_holds_nothing_up(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC)
    path = rig.folder / "a.pcapng"
    client = start(gateway, path)
    client.send_signal(signal.SIGSTOP)
    update = wire.message(wire.Type.UPDATE, wire.mac(MAC), wire.metrics(latency=1))
    session.socket.sendall(update * (8_000_000 // len(update)))
    session.sync()
    client.send_signal(signal.SIGCONT)
    frames, dropped = finish(gateway, client)
    assert frames > 0 and dropped > 0
    assert 4_000_000 < path.stat().st_size < 7_000_000
    info = subprocess.check_output(["capinfos", "-M", "-c", path], text=True)
    assert info.split()[-1] == str(frames)


@pytest.mark.dpdk_only
def test_a_capture_ends_at_its_limits(rig, link):
    rig.link("g1", ["198.51.100.1/24"], [])
    gateway, session = rig.session(link)
    path = rig.folder / "a.pcapng"
    assert "--interface g0" in gateway.ctl("capture", str(path), code=3)
    assert "no port g7" in gateway.ctl("capture", str(path), "--interface", "g7", code=3)
    assert not path.exists()
    client = start(gateway, path, "--modem", MODEM, "--limit", "1")
    session.sync()
    assert gateway.finish(client) == "1 frames captured, 0 dropped; --limit is reached.\n"
    assert "0 dropped." in gateway.ctl("capture", str(path), "--interface", "g1",
                                       "--timeout", "10ms")
    assert "No space left" in gateway.ctl("capture", "/dev/full", "--interface", "g1", code=1)


@pytest.mark.dpdk_only
def test_the_gateway_stops_under_a_capture(rig, link):
    gateway = rig.gateway()
    with contextlib.closing(socket.socket(socket.AF_UNIX)) as client:
        client.connect(str(gateway.socket_path))
        client.sendall(b'{"command": "capture"}\n')
        assert json.loads(client.makefile().readline())["interface"] == "g0"
        assert gateway.stop() == 0


@pytest.mark.kernel_only
def test_on_kernel_sockets_it_points_to_tcpdump(rig, link):
    error = rig.gateway().ctl("capture", str(rig.folder / "a"), "--modem", MODEM, code=4)
    assert f"tcpdump -i g0 -w FILE host {MODEM}" in error
