"""dlep-steer with a real Open vSwitch: by which port do frames leave?"""
import os
import signal
import subprocess

import pytest

from bench.switch import FALLBACK, PYTHON, START_LIMIT_S, STEER, Switch
from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM
from rig.consumers import entering
from rig.network import Namespace
from rig.radio import Radio, neighbor
from rig.waiting import until

pytestmark = pytest.mark.kernel_only
THIRD_MAC = "02:00:00:00:01:03"
GOOD = {"cdrt": 40_000_000, "latency": 2000, "rlqr": 90}
FAIR = {"cdrt": 10_000_000, "latency": 5000, "rlqr": 80}
FADED = {"cdrt": 1_000_000, "latency": 40_000, "rlqr": 30}


class Network:
    """Two modems that reach MAC: `first` well, behind radio1, and `second` behind radio2."""

    def __init__(self, rig, link):
        self._folder = rig.folder
        self._markers = (f"02:00:00:00:99:{number:02x}" for number in range(256))
        self._modems = rig.modem(link), rig.modem(link, OTHER_MODEM)
        self.gateway = rig.gateway("--modem", MODEM, "--modem", OTHER_MODEM, start=False,
                                   settings={"hysteresis.enabled": "off",
                                             "stateless.enabled": "on"})
        self.start_gateway()
        self.first.up(MAC, **GOOD)
        self.second.up(MAC, **FAIR)
        self.switch = Switch(rig, rig.folder, entering(rig.own(Namespace())))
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


def test_flows_go_when_the_grace_ends_under_osken_manager_too(rig, network):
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


def test_flows_are_reconciled_after_restarts_of_the_switch_and_the_controller(network):
    switch = network.switch
    network.first.up(OTHER_MAC)
    network.start_controller()
    network.await_exit("radio1")
    switch.ofctl("del-flows", f"dl_dst={MAC}")
    until(lambda: MAC in switch.flows(), "a deleted flow to return")

    os.kill(switch.daemon.pid, signal.SIGKILL)
    switch.daemon.stop()
    switch.start()
    until(lambda: switch.flows() == {MAC: "radio1", OTHER_MAC: "radio1"}, "the flows to return")

    network.controller.stop()
    foreign = "02:00:00:00:77:77"
    switch.ofctl("add-flow", f"priority=100,dl_dst={foreign},actions=output:radio2")
    network.first.down(OTHER_MAC)
    network.second.up(THIRD_MAC)
    network.second.update(MAC, **{**GOOD, "latency": 1900})  # the best, but within the margin
    network.second.sync()
    network.start_controller("--dlep-hold", "0")
    until(lambda: switch.flows() == {MAC: "radio1", THIRD_MAC: "radio2", foreign: "radio2"},
          "the flows to be mended")
    assert f"{MAC}: port" not in network.controller.log.read_text()


@pytest.mark.parametrize("arguments, words", [
    ([], "--dlep-port 192.0.2.2=radio1"),
    (["--dlep-port", "%g0=1", "--dlep-name", "a/b"], "a gateway's name"),
])
def test_a_bad_setting_is_named(arguments, words):
    done = subprocess.run([*PYTHON, STEER / "dlep-steer", *arguments],
                          capture_output=True, text=True, timeout=START_LIMIT_S)
    assert done.returncode == 1 and words in done.stderr and "Traceback" not in done.stderr
