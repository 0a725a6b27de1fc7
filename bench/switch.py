"""An Open vSwitch and a dlep-steer of our own, for the demo, the benchmark and the tests.

The switch has its own database, run directory and network namespace, and the userspace datapath.
It shares nothing with one that the system may run.
"""
import os
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from .process import BUILD, ROOT, Child, Failure, output, wait_until

BRIDGE = "br0"
RADIOS = "radio1", "radio2"
FALLBACK = "fallback"  # where a flow of the lowest priority sends what no other takes
PORTS = "host", *RADIOS, FALLBACK
FAR = "-far"  # ends the name of a port's veth peer
OPENFLOW_PORT = 6653
START_LIMIT_S = 120.0  # os-ken takes seconds of CPU time to load
STEER = ROOT / "app/dlep-steer"
# $STEER_PYTHON names the interpreter of an environment that has another version of os-ken.
PYTHON = ["env", f"PYTHONPATH={BUILD}/lib/feed/python:{STEER}",
          os.environ.get("STEER_PYTHON", "/usr/bin/python3")]


class Switch:
    """`prefix` is a command that enters a network namespace with nothing else in it."""

    def __init__(self, stack: ExitStack, folder: Path, prefix: Sequence[str]) -> None:
        self._stack = stack
        self._folder = folder / "ovs"
        self._folder.mkdir()
        self._prefix = [*prefix, "env", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", *(
            f"OVS_{name}DIR={self._folder}" for name in ("RUN", "LOG", "DB", "SYSCONF"))]
        self.run("ip", "link", "set", "lo", "up")
        self.run("ovsdb-tool", "create")
        self._start("ovsdb-server", f"--remote=punix:{self._folder}/db.sock")
        if not wait_until((self._folder / "db.sock").exists, START_LIMIT_S, 0.01):
            raise Failure("ovsdb-server does not start")
        self.run("ovs-vsctl", "--retry", "--no-wait", "init")
        self.add_bridge(BRIDGE, 1, PORTS)
        self._traffic = self._start("traffic", *(port + FAR for port in PORTS), command=[
            *PYTHON, str(Path(__file__).with_name("traffic.py"))])
        self.start()

    def add_bridge(self, name: str, datapath_id: int, ports: Sequence[str]) -> None:
        """To a controller each bridge is a switch. Its ports are numbered from 1."""
        self.run("ip", "-batch", "-", stdin="".join(
            f"link add {port} type veth peer name {port}{FAR}\n"
            f"link set {port} addrgenmode none up\nlink set {port}{FAR} addrgenmode none up\n"
            for port in ports))
        self.run("ovs-vsctl", "--no-wait", "add-br", name,
                 "--", "set", "bridge", name, "datapath_type=netdev", "fail_mode=secure",
                 "controller=@c", "other_config:disable-in-band=true",
                 f"other_config:datapath-id={datapath_id:016x}",
                 "--", "--id=@c", "create", "controller", "max_backoff=1000", "inactivity_probe=0",
                 f'target="tcp:127.0.0.1:{OPENFLOW_PORT}"',
                 *(word for number, port in enumerate(ports, 1)
                   for word in ("--", "add-port", name, port,
                                "--", "set", "interface", port, f"ofport_request={number}")))

    def _start(self, name: str, *arguments: str, command: Sequence[str] = ()) -> Child:
        child = Child(name, [*(command or [name]), *arguments], self._folder, self._prefix)
        self._stack.callback(child.stop)
        return child

    def run(self, *command: str, stdin: str = "") -> str:
        return output([*self._prefix, *command], stdin)

    def ofctl_command(self, verb: str, *arguments: str, bridge: str = BRIDGE) -> list[str]:
        return [*self._prefix, "ovs-ofctl", "--names", verb,
                f"unix:{self._folder}/{bridge}.mgmt", *arguments]

    def ofctl(self, verb: str, *arguments: str, bridge: str = BRIDGE, stdin: str = "") -> str:
        return output(self.ofctl_command(verb, *arguments, bridge=bridge), stdin)

    def start(self) -> None:
        """Starts the daemon, or starts it again. It then has no flow but the fallback."""
        self.daemon = self._start("ovs-vswitchd", "--disable-system")
        if not wait_until(self._takes_fallback, START_LIMIT_S):
            raise self.daemon.failure("takes no flow")

    def _takes_fallback(self) -> bool:
        self.daemon.check_alive()
        try:
            self.ofctl("add-flow", f"priority=0,actions=output:{FALLBACK}")
        except Failure:
            return False
        return True

    def start_controller(self, *arguments: str, environment: Sequence[str] = (),
                         script: Path = STEER / "dlep-steer") -> Child:
        """dlep-steer, once it steers the switch."""
        child = self._start("dlep-steer", "--ofp-tcp-listen-port", str(OPENFLOW_PORT), *arguments,
                            command=["env", *environment, *PYTHON, str(script)])

        def steers() -> bool:
            child.check_alive()
            return "steering switch" in child.log.read_text()
        if not wait_until(steers, START_LIMIT_S):
            raise child.failure("does not find the switch")
        return child

    def flows(self, bridge: str = BRIDGE) -> dict[str, str]:
        """Output ports by destination MAC."""
        return dict(re.findall(r'dl_dst=(\S+) actions=output:"?(\w+)',
                               self.ofctl("dump-flows", bridge=bridge)))

    def count(self, match: str) -> int:
        return int(self.ofctl("dump-aggregate", match).partition("flow_count=")[2])

    def probe(self, mac: str, until_port: str = "") -> None:
        """Sends a frame in at the host's port, or frames until one leaves by `until_port`."""
        self._traffic.send(f"{mac} {until_port and until_port + FAR}\n")

    def arrival(self) -> tuple[str, int]:
        """The port by which the probe's last frame left, and when."""
        record = self._traffic.receive()
        return str(record["exit"]).removesuffix(FAR), record["time_ns"]

    def exit_of(self, mac: str, until_port: str = "") -> str:
        self.probe(mac, until_port)
        return self.arrival()[0]
