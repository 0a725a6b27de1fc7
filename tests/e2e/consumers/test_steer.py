"""dlep-steer with a real Open vSwitch: by which port do frames leave?"""
import os
import re
import select
import signal
import socket
import struct
import subprocess
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from bench.switch import FALLBACK, FAR, OPENFLOW_PORT, PORTS, PYTHON, START_LIMIT_S, STEER, Switch
from bench.traffic import ETHERTYPE, SOURCE
from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM
from rig.consumers import entering
from rig.network import Namespace
from rig.radio import Radio, neighbor
from rig.waiting import PATIENCE_S, until

pytestmark = pytest.mark.kernel_only
THIRD_MAC = "02:00:00:00:01:03"
OURS = "cookie=0x444c455046454544,send_flow_rem"
GOOD = {"cdrt": 40_000_000, "latency": 2000, "rlqr": 90}
FAIR = {"cdrt": 10_000_000, "latency": 5000, "rlqr": 80}
FADED = {"cdrt": 1_000_000, "latency": 40_000, "rlqr": 30}


class Network:
    """Two modems that reach MAC: `first` well, behind radio1, and `second` behind radio2."""

    def __init__(self, rig, link, quiet="100ms"):
        self._folder = rig.folder
        self._markers = (f"02:00:00:00:99:{number:02x}" for number in range(256))
        self._modems = rig.modem(link), rig.modem(link, OTHER_MODEM)
        self.gateway = rig.gateway("--modem", MODEM, "--modem", OTHER_MODEM, start=False,
                                   settings={"hysteresis.enabled": "off",
                                             "stateless.enabled": "on", "restart.quiet": quiet})
        self.start_gateway()
        self.first.up(MAC, **GOOD)
        self.second.up(MAC, **FAIR)
        self.namespace = rig.own(Namespace())
        self.switch = Switch(rig, rig.folder, entering(self.namespace))
        self.controller = None
        rig.callback(lambda: self.controller and print(self.controller.log.read_text()))

    def start_gateway(self):
        self.gateway.start()
        self.first, self.second = (modem.session() for modem in self._modems)

    def start_controller(self, *arguments):
        self.controller = self.switch.start_controller(
            "--dlep-name", self.gateway.name, "--dlep-port", f"{MODEM}=radio1",
            "--dlep-port", "%g0=radio2", "--verbose", *arguments,
            environment=[f"DLEPGW_DIR={self._folder}"])

    @contextmanager
    def streaming(self):
        """Sends frames to MAC meanwhile, and counts them by their exit. None stands for a loss."""
        def stream():
            while not done.wait(0.001) and None not in exits:
                entrance.send(bytes.fromhex(MAC.replace(":", "")) + SOURCE
                              + ETHERTYPE.to_bytes(2, "big") + bytes(46))
                ready = select.select(list(ports), [], [], PATIENCE_S)[0]
                exits.update([ports[each] for each in ready if each.recv(64)] or [None])

        ports = {self.namespace.socket(socket.AF_PACKET, socket.SOCK_RAW): port for port in PORTS}
        for each, port in ports.items():
            each.bind((port + FAR, ETHERTYPE))
        entrance, done, exits = next(iter(ports)), threading.Event(), Counter()
        with ThreadPoolExecutor() as threads:
            streamed = threads.submit(stream)
            try:
                yield exits
            finally:
                done.set()
        for each in ports:
            each.close()
        streamed.result()

    def await_log(self, words):
        until(lambda: words in self.controller.log.read_text(), words)

    def await_exit(self, port, mac=MAC):
        assert self.switch.exit_of(mac, port) == port

    def settled_exit(self, mac=MAC):
        """Where frames go once the switch has acted on all that the modems have said."""
        self.first.sync()
        marker = next(self._markers)
        self.second.up(marker)
        self.await_exit("radio2", marker)
        return self.switch.exit_of(mac)


@pytest.fixture
def network(rig, link):
    return Network(rig, link)


def test_packets_leave_a_fading_link_but_not_for_a_small_gain(rig, link, network):
    network.start_controller("--dlep-hold", "0.05")
    network.await_exit("radio1")
    radio, peer = rig.own(Radio(link, OTHER_MODEM)), "02:bb:00:00:00:01"
    radio.neighbors(neighbor(MAC, peer=peer, current=(10**9, 10**9)))
    network.await_exit("radio2")
    radio.neighbors(neighbor(MAC, peer=peer, up=False))
    network.await_exit("radio1")
    network.first.update(MAC, **FADED)
    network.await_exit("radio2")

    network.first.update(MAC, **{**FAIR, "latency": 4500})
    network.first.up(OTHER_MAC, **FADED)  # its move shows that the hold has passed
    network.await_exit("radio1", OTHER_MAC)
    network.second.up(OTHER_MAC, **GOOD)
    network.await_exit("radio2", OTHER_MAC)
    assert network.settled_exit() == "radio2"

    network.switch.run("ip", "link", "set", "radio2-far", "down")
    until(lambda: network.switch.flows()[MAC] == "radio1", "the flow to leave a dead port")
    network.first.down(MAC)
    until(lambda: MAC not in network.switch.flows(), "the flow to go")


def test_packets_stay_put_while_a_link_flaps(network):
    network.start_controller("--dlep-hold", "600")
    network.await_exit("radio1")
    network.first.down(MAC)
    network.await_exit("radio2")
    for _ in range(4):
        network.first.up(MAC, **GOOD)
        assert network.settled_exit() == "radio2"
        network.first.down(MAC)
    assert network.controller.log.read_text().count(f"{MAC}: port") == 2


def test_flows_outlive_the_gateway_and_then_follow_the_next(network):
    network.first.up(OTHER_MAC)
    network.start_controller("--dlep-grace", "inf")
    network.await_exit("radio1")
    network.await_exit("radio1", OTHER_MAC)
    network.gateway.stop(signal.SIGKILL)
    network.await_log("gateway-lost")
    assert network.switch.exit_of(MAC) == "radio1"
    network.start_gateway()
    network.second.up(MAC, **FAIR)
    network.await_exit("radio2")
    assert network.settled_exit(OTHER_MAC) == "radio1"


def test_a_gateways_restart_rewrites_no_flow_and_loses_no_frame(rig, link):
    network = Network(rig, link, quiet="1m")
    network.start_controller("--dlep-hold", "0", "--dlep-grace", "600")
    network.await_exit("radio1")
    with network.streaming() as exits:
        def await_frames():
            count = exits.total()
            until(lambda: exits.total() > count + 20, "more frames")

        for how, news in (signal.SIGTERM, "gateway-stopped"), (signal.SIGKILL, "gateway-lost"):
            network.gateway.stop(how)
            network.await_log(news)
            await_frames()
            network.start_gateway()
            for session, port, metrics in ((network.second, "radio2", FAIR),  # the worse is first
                                           (network.first, "radio1", GOOD)):
                session.up(MAC, **metrics)
                session.up(marker := f"02:00:00:00:{how:02x}:0{port[-1]}")
                until(lambda: network.switch.flows().get(marker) == port, "the marker's flow")
                await_frames()
    assert set(exits) == {"radio1"}
    assert network.controller.log.read_text().count(f"{MAC}: port") == 1


def test_flows_go_when_the_grace_ends_under_osken_manager_too(rig, network):
    if subprocess.run([*PYTHON, "-c", "import os_ken.cmd"], capture_output=True).returncode:
        pytest.skip("this version of os-ken has no osken-manager")
    config = rig.folder / "os-ken.conf"
    config.write_text(f"[DEFAULT]\nofp_listen_host = 127.0.0.1\n"
                      f"[dlep]\nname = {network.gateway.name}\ngrace = 0.2\n"
                      f"port = {MODEM}=radio1\nport = {OTHER_MODEM}=radio2\n")
    network.controller = network.switch.start_controller(
        "--config-file", str(config), "dlep_steer.app", script="/usr/bin/osken-manager",
        environment=[f"DLEPGW_DIR={rig.folder}"])
    network.await_exit("radio1")
    network.gateway.stop(signal.SIGKILL)
    network.await_exit(FALLBACK)
    assert network.switch.flows() == {}
    network.start_gateway()
    network.first.up(MAC, **GOOD)
    network.await_exit("radio1")


def test_flows_are_reconciled_after_restarts_of_the_switch_and_the_controller(network):
    switch = network.switch
    network.first.up(OTHER_MAC)
    network.start_controller()
    network.await_exit("radio1")
    # The count of our flows stays right, so only the switch's news of the removal can tell.
    switch.ofctl("add-flows", "-", stdin=f"delete dl_dst={MAC}\n"
                 f"add {OURS},priority=7,arp,actions=drop\n")
    until(lambda: MAC in switch.flows(), "a deleted flow to return")

    os.kill(switch.daemon.pid, signal.SIGKILL)
    switch.daemon.stop()
    switch.start()
    until(lambda: switch.flows() == {MAC: "radio1", OTHER_MAC: "radio1"}, "the flows to return")

    network.controller.stop()
    foreign = "02:00:00:00:77:77"
    switch.ofctl("add-flow", f"priority=100,dl_dst={foreign},actions=output:radio2")
    switch.ofctl("add-flow", f"{OURS},priority=200,dl_dst={THIRD_MAC},actions=output:radio1")
    switch.ofctl("add-flow", f"{OURS},table=3,dl_dst={OTHER_MAC},actions=output:radio1")
    network.first.down(OTHER_MAC)
    network.second.up(THIRD_MAC)
    network.second.update(MAC, **{**GOOD, "latency": 1900})  # the best, but within the margin
    network.second.sync()
    network.start_controller("--dlep-hold", "0")
    until(lambda: switch.count("") == 4 and switch.flows() == {
        MAC: "radio1", THIRD_MAC: "radio2", foreign: "radio2"}, "the flows to be put right")
    assert f"{MAC}: port" not in network.controller.log.read_text()


def test_other_owners_flows_are_left_alone_and_refused_flows_are_tried_again(network):
    switch = network.switch

    def foreign():
        return set(re.findall(r"dl_dst=(\S+) actions=drop", switch.ofctl("dump-flows")))

    def add_foreign(mac, cookie):
        switch.ofctl("add-flow", f"cookie={cookie},priority=100,dl_dst={mac},actions=drop")

    def limit(flows):
        switch.run("ovs-vsctl", "--", "--id=@t", "create", "flow_table", f"flow_limit={flows}",
                   "overflow_policy=refuse", "--", "set", "bridge", "br0", "flow_tables:0=@t")

    macs = network.first.up_many(200)
    for mac, cookie in zip(macs, [0, 5, 0x444c455046454545, 0xc44c455046454544]):
        add_foreign(mac, cookie)
    network.start_controller()
    until(lambda: len(switch.flows()) == 1 + len(macs) - 4, "the other flows")
    network.await_log("another owner's flow")
    add_foreign(OTHER_MAC, 0)  # before its destination is up
    add_foreign(MAC, 0)  # in the place of ours
    network.first.up(OTHER_MAC)
    network.first.down(MAC)
    network.settled_exit(macs[-1])
    network.second.down(MAC)
    network.first.down(macs[0])
    network.settled_exit(macs[-1])
    assert foreign() == {MAC, OTHER_MAC, *macs[:4]}

    limit(switch.count(""))
    network.second.up(THIRD_MAC)
    network.await_log("OFPFMFC_TABLE_FULL")
    limit(1000)
    switch.ofctl("del-flows", f"dl_dst={OTHER_MAC}")
    network.await_exit("radio2", THIRD_MAC)
    network.await_exit("radio1", OTHER_MAC)


class MuteSwitch:
    """It goes through OpenFlow 1.3's handshake, and then answers nothing."""

    def __init__(self, namespace, datapath_id):
        self._socket = namespace.socket(socket.AF_INET)
        self._socket.connect(("127.0.0.1", OPENFLOW_PORT))
        self._input = self._socket.makefile("rb")
        self.send(0, 0)
        self.send(6, self.expect(5), struct.pack("!QIB3xI4x", datapath_id, 0, 254, 0))
        self.send(19, self.expect(18), struct.pack("!HH4x", 13, 0))

    def send(self, kind, xid, body=b""):
        self._socket.sendall(struct.pack("!BBHI", 4, kind, 8 + len(body), xid) + body)

    def expect(self, wanted):
        """The xid of the next message of that type."""
        while True:
            _, kind, length, xid = struct.unpack("!BBHI", self._input.read(8))
            self._input.read(length - 8)
            if kind == wanted:
                return xid

    def close(self):
        self._input.close()
        self._socket.close()


def test_each_switch_is_steered_by_its_own_ports_whatever_the_others_do(rig, network):
    switch, router = network.switch, "02:00:24:00:00:01"
    (config := rig.folder / "steer.conf").write_text(f"""
        [steering]
        hold = 0
        [modem {MODEM}]
        port = radio1, 2@b
        [modem %g0]
        port = 3, east
        [switch b]
        table = 7
        [radio {MAC}]
        router = 0200.2400.0001""")
    network.controller = switch.start_controller(
        "--config", str(config), "--name", network.gateway.name,
        environment=[f"DLEPGW_DIR={rig.folder}"])
    mute = rig.own(MuteSwitch(network.namespace, 0xc))
    mute.send(1, mute.expect(18), struct.pack("!HH", 1, 5) + bytes(64))
    mute.send(1, 0, struct.pack("!HHI", 0xffff, 7, 0x2320) + bytes(64))
    mute.expect(2)  # the echo request that keeps a slow listing's connection alive
    network.await_log("OFPBRC_EPERM")
    network.await_log("error 7 of experimenter 0x2320")
    switch.add_bridge("br1", 0xb, ["east", "west", "north"])
    network.await_log("steering switch 000000000000000b")

    def await_flows(first, second):
        until(lambda: (switch.flows(), switch.flows("br1")) == ({router: first}, {router: second}),
              f"flows to {first} and {second}")
    await_flows("radio1", "west")
    assert "table=7" in switch.ofctl("dump-flows", bridge="br1")
    switch.ofctl("mod-port", "west", "no-forward", bridge="br1")
    await_flows("radio1", "east")
    switch.ofctl("mod-port", "west", "forward", bridge="br1")
    switch.run("ovs-vsctl", "set", "interface", "radio1", "bfd:enable=true")  # without a peer
    await_flows("radio2", "west")
    mute.close()
    network.await_log("lost switch 000000000000000c")

    second = subprocess.run([*entering(network.namespace), *PYTHON, STEER / "dlep-steer",
                             "--config", config], capture_output=True, text=True,
                            timeout=START_LIMIT_S)
    assert second.returncode == 1 and "cannot listen on 127.0.0.1 port 6653" in second.stderr
