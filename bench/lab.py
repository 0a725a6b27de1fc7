"""The routing guide's ring of four routers, in namespaces, for the demo, benchmark and tests.

Every configuration comes out of docs/guide/routing.md. Each router has a /run of its own, so FRR,
BIRD and our programs find each other at their usual paths, and share nothing with the system's.
Each radio is a namespace with a bridge between its router and the air, and a dlepsim on it.
"""
import json
import os
import re
import select
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from . import network
from .process import PATIENCE_S, ROOT, Child, Failure, Record, output, program, wait_until

GUIDE = ROOT / "docs/guide/routing.md"
KERNEL_ROUTES = "Routes without a routing daemon"
FRR_OSPF, FRR_ISIS, BIRD = "FRR with OSPF", "FRR with IS-IS", "BIRD with OSPF"
SHAPING, FLOW_CONTROL = "Shaping", "Pause and credit"
# The routers and radio interfaces at the two ends of each hop. From 1 to 4, the way by 2 is better.
HOPS = [((1, 1), (2, 1)), ((1, 2), (3, 1)), ((2, 2), (4, 1)), ((3, 2), (4, 2))]
GOOD = "cdrt=40M latency=2ms"
FAIR = "cdrt=10M latency=5ms"
POOR = "cdrt=1M latency=40ms"
MARKER, END_MARKER = "203.0.113.0/25", "203.0.113.128/25"
STREAMS = ["/usr/bin/python3", str(Path(__file__).with_name("streams.py"))]
OWN_RUN = ["unshare", "--mount", "sh", "-ec",
           'mount --bind "$0/run" /run; mount --bind "$0/tmp" /var/tmp; exec "$@"']
# FRR insists on this group. If it had to change to it, it would not die with us.
AS_FRR = ["setpriv", "--regid", "frrvty", "--clear-groups"]


def guide_files(*sections: str) -> dict[str, str]:
    """The files that those sections print, by their names. Each adds to the earlier ones."""
    chapters = {part.split("\n")[0]: part for part in GUIDE.read_text().split("\n## ")}
    files: dict[str, str] = {}
    for section in "The network", *sections:
        for text, path in re.findall(r"(?ms)^```\w*\n(# (/\S+)\n.*?)^```", chapters[section]):
            files[Path(path).name] = files.get(Path(path).name, "") + text
    return files


def may_run_frr() -> bool:
    """It changes its group, which a plain user's namespace forbids."""
    return os.geteuid() == 0 and Path("/proc/self/setgroups").read_text() == "allow\n"


class Host:
    """A network namespace, and the processes in it."""

    def __init__(self, lab: "Lab", name: str) -> None:
        self.folder = lab.folder / name
        for path in "run/frr", "run/bird", "run/dlep-route", "tmp":
            (self.folder / path).mkdir(parents=True)
        self._stack = lab.stack
        self.pid, self.entry = network.namespace(lab.stack, self.folder, "namespace", lab.entry)
        lab.entry = lab.entry or self.entry
        self.prefix = [*self.entry, *OWN_RUN, str(self.folder), "env", "DLEPGW_DIR=/run"]
        self.children: dict[str, Child] = {}

    def run(self, *command: str, stdin: str = "") -> str:
        return output([*self.prefix, *command], stdin)

    def ip(self, *lines: str) -> str:
        return output([*self.entry, "ip", "-json", "-batch", "-"], "\n".join(lines) + "\n")

    def start(self, name: str, *command: str, wrapper: Sequence[str] = ()) -> Child:
        child = self.children[name] = Child(name, command, self.folder, [*self.prefix, *wrapper])
        self._stack.callback(child.stop)
        self._stack.callback(child.signal, signal.SIGKILL)  # all its files go with the lab
        return child

    def await_that(self, condition: Callable[[], object], what: str) -> None:
        def holds() -> bool:
            for child in self.children.values():
                child.check_alive()
            return bool(condition())
        if not wait_until(holds, PATIENCE_S):
            raise Failure(f"{self.folder.name} waited in vain for {what}")

    def stop(self, name: str) -> None:
        self.children.pop(name).stop()


class Router(Host):
    def __init__(self, lab: "Lab", number: int) -> None:
        super().__init__(lab, f"router{number}")
        self.number = number
        self.address, self.address6 = f"10.0.0.{number}", f"2001:db8::{number}"
        self.radios: dict[int, Radio] = {}  # by the number of the router at the other end
        self.files = lab.files
        for name, text in lab.files.items():
            (self.folder / name).write_text(text.replace(".0000.0001.", f".0000.000{number}."))
        output([*self.entry, "sysctl", "-qw", "net.ipv4.ip_forward=1",
                "net.ipv6.conf.all.forwarding=1"])
        self.ip("link set lo up", f"address add {self.address}/32 dev lo",
                f"address add {self.address6}/128 dev lo")

    def start_ours(self, name: str, settings: Mapping[str, str] = {}) -> Child:
        return self.start(name, program(name), "--config", str(self.folder / f"{name}.conf"),
                          *(f"--set={key}={value}" for key, value in settings.items()))

    def start_daemons(self) -> None:
        if "bird.conf" in self.files:
            self.start("bird", "bird", "-f", "-c", str(self.folder / "bird.conf"))
            self.await_that(self._bird_answers, "BIRD to start")
        if "daemons" in self.files:
            self.start_frr("zebra")
            self.start_frr(*re.findall(r"(\w+)=yes", self.files["daemons"]))
            self.configure_frr()

    def _bird_answers(self) -> bool:
        try:
            return "up and running" in self.run("birdc", "show status")
        except Failure:
            return False

    def start_frr(self, *names: str) -> None:
        sockets = [self.folder / f"run/frr/{name}.vty" for name in names]
        for name, socket in zip(names, sockets):
            socket.unlink(missing_ok=True)
            options = re.findall(rf'{name}_options="(.*)"', self.files["daemons"])
            self.start(name, f"/usr/lib/frr/{name}", "--user=root", "--group=frrvty",
                       "--vty_port=0", "--config_file=/dev/null", "--limit-fds=1024",
                       *"".join(options).split(), wrapper=AS_FRR)
        self.await_that(lambda: all(socket.exists() for socket in sockets), "FRR to start")

    def configure_frr(self) -> None:
        self.run("vtysh", "--inputfile", str(self.folder / "frr.conf"))

    def show(self, table: str) -> list[Record]:
        return [json.loads(line) for line in
                self.run(program("dlep-route"), "show", table, "--json").splitlines()]

    def next_router(self, address: str) -> int:
        """The number of the router that Linux would forward to, or 0."""
        try:
            device = json.loads(self.ip(f"route get {address}"))[0]["dev"]
        except Failure:
            return 0
        return next((number for number, radio in self.radios.items()
                     if device in (radio.interface, radio.peer_interface)), 0)

    def await_path(self, address: str, number: int) -> None:
        self.await_that(lambda: self.next_router(address) == number,
                        f"a route to {address} by router {number}")

    @contextmanager
    def watching(self) -> Iterator["RouteMonitor"]:
        command = [*self.entry, "setpriv", "--pdeathsig", "TERM", "ip", "monitor", "route"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0) as process:
            assert process.stdout
            try:
                yield RouteMonitor(self, process.stdout)
            finally:
                process.terminate()


class RouteMonitor:
    """The changes of a router's routes, as `ip monitor` prints them."""

    def __init__(self, router: Router, lines: IO[bytes]) -> None:
        self._router, self._lines, self._text = router, lines, ""

        def is_listening() -> bool:
            self._mark(MARKER)
            return bool(select.select([lines], [], [], 0.05)[0])
        router.await_that(is_listening, "ip monitor")

    def _mark(self, prefix: str) -> None:
        self._router.ip(f"route add blackhole {prefix}", f"route del {prefix}")

    def _await(self, pattern: str, what: str) -> None:
        start = len(self._text)
        while not re.search(pattern, self._text[start:], re.MULTILINE):
            if not select.select([self._lines], [], [], PATIENCE_S)[0]:
                raise Failure(f"ip monitor never showed {what}")
            self._text += self._lines.read(65536).decode()

    def await_change(self, address: str, radio: "Radio") -> int:
        """Waits for a new route by that radio, and returns when it came."""
        self._await(rf"^{address} .*dev ({radio.interface}|{radio.peer_interface}) ",
                    f"a route to {address} by {radio.interface}")
        return time.monotonic_ns()

    def deleted(self, *addresses: str) -> list[str]:
        """Each deletion so far of a route to one of them. A replacement is no deletion."""
        self._mark(END_MARKER)
        self._await(f"^Deleted blackhole {END_MARKER}", "its marker")
        return re.findall(rf"(?m)^Deleted (?:{'|'.join(addresses)}) .*", self._text)


class Radio(Host):
    """`far` is the one at the other end of the hop."""
    far: "Radio"

    def __init__(self, lab: "Lab", hop: int, router: Router, port: int) -> None:
        super().__init__(lab, f"radio{router.number}.{port}")
        self.router, self.interface = router, f"radio{port}"
        self.router_mac = f"02:00:00:00:0{router.number}:0{port}"
        self.router_address = f"10.{hop}.0.{router.number}"
        self.address = f"10.{hop}.0.10{router.number}/24"
        router.ip(f"link add {self.interface} address {self.router_mac} type veth "
                  f"peer name wire index 100 netns {self.pid}", f"link set {self.interface} up",
                  f"address add {self.router_address}/24 dev {self.interface}")

    @property
    def peer_interface(self) -> str:
        return "dl" + self.far.router_mac.replace(":", "")

    def join(self, far: "Radio") -> None:
        """Once the air exists. DLEP's discovery does not cross it."""
        self.far = far
        self.router.radios[far.router.number] = self
        self.ip(f"link add modem address 06{self.router_mac[2:]} type bridge mcast_snooping 0",
                *(f"link set {port} addrgenmode none master modem" for port in ("wire", "air")),
                *(f"link set {port} up" for port in ("wire", "air", "modem")),
                f"address add {self.address} dev modem")
        self.filter_air("udp dport 854 drop")

    def filter_air(self, rule: str) -> None:
        output([*self.entry, "nft", "-f", "-"], "flush ruleset\ntable netdev radio { chain air {\n"
               f"type filter hook ingress device air priority 0\n{rule}\n}}\n}}\n")

    def set_silent(self, is_silent: bool) -> None:
        """The whole hop loses every frame, or no longer does. No carrier changes."""
        for end in self, self.far:
            end.filter_air("drop" if is_silent else "udp dport 854 drop")

    def set_air_rate(self, rate_bps: float, buffer_bytes: int) -> None:
        output([*self.entry, "tc", "qdisc", "replace", "dev", "air", "root", "tbf", "rate",
                f"{rate_bps:.0f}bit", "burst", "1600", "limit", str(buffer_bytes)])

    def start_modem(self, *options: str) -> None:
        self.modem = self.start("dlepsim", program("dlepsim"), "--io=kernel", "--interface=modem",
                                f"--address={self.address}", "--scenario=-", "--progress=0",
                                "--json", *options)

    def tell(self, verb: str, *words: str) -> None:
        """A command about the router at the other end."""
        self.modem.send(" ".join([verb, self.far.router_mac, *words]) + "\n")

    def up(self, *words: str) -> None:
        metrics = FAIR if 3 in (self.router.number, self.far.router.number) else GOOD
        self.tell("up", metrics, self.far.router_address, *words)

    def sync(self) -> None:
        self.modem.send("ready\nreport\n")
        self.modem.receive(self.router.children["dlepgw"].check_alive)


class Lab:
    def __init__(self, stack: ExitStack, sections: Sequence[str], hops: int = len(HOPS)) -> None:
        os.environ["PATH"] += "" if "/sbin" in os.environ["PATH"] else ":/usr/sbin:/sbin"
        self.stack, self.files = stack, guide_files(*sections)
        if "daemons" in self.files and not may_run_frr():
            raise Failure("only root can run FRR")
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dlepgw-")))
        self.entry: list[str] = []
        numbers = sorted({number for hop in HOPS[:hops] for number, _ in hop})
        self.routers = {number: Router(self, number) for number in numbers}
        self.radios: list[Radio] = []
        for hop, ends in enumerate(HOPS[:hops], 1):
            near, far = (Radio(self, hop, self.routers[number], port) for number, port in ends)
            near.ip(f"link add air index 101 type veth peer name air index 102 netns {far.pid}")
            near.join(far)
            far.join(near)
            self.radios += [near, far]
        for router in self.routers.values():  # part of the ring leaves some ports without a radio
            used = {radio.interface for radio in router.radios.values()}
            for name in {"radio1", "radio2"} - used:
                router.ip(f"link add {name} up type veth")

    def start(self, gateway: Mapping[str, str] = {}, route: Mapping[str, str] | None = {},
              modem: Sequence[str] = ()) -> "Lab":
        """The daemons come first, so the interfaces appear while they run. No link is up yet."""
        for radio in self.radios:
            radio.start_modem(*modem)
        for router in self.routers.values():
            router.start_daemons()
            router.start_ours("dlepgw", gateway)
            if route is not None:
                router.start_ours("dlep-route", route)
        return self

    def up(self) -> "Lab":
        for radio in self.radios:
            radio.up()
        for radio in self.radios:
            radio.sync()
        return self

    def report_subnets(self) -> None:
        """As a mesh would: the modems of routers 1 and 4 also report the other's addresses."""
        for radio in self.radios:
            beyond = self.routers[{1: 4, 4: 1}.get(radio.router.number, radio.far.router.number)]
            radio.up(f"{beyond.address}/32", f"{beyond.address6}/128")
        for radio in self.radios:
            radio.sync()

    def await_best_paths(self) -> None:
        """Also the other path is complete, so that there is one to fail over to."""
        for source, target, number in ((1, 4, 2), (4, 1, 2), (2, 4, 4), (2, 1, 1), (1, 3, 3),
                                       (3, 4, 4)):
            self.routers[source].await_path(self.routers[target].address, number)


class Streams:
    """Voice and bulk traffic from one router to another."""

    def __init__(self, source: Router, target: Router, address: str = "") -> None:
        self._receiver = target.start("receiver", *STREAMS, "receive")
        self._sender = source.start("sender", *STREAMS, "send", address or target.address)
        self._receiver.receive()

    def begin(self, seconds: float, bulk_bps: float = 0) -> None:
        self._sender.send(f"{seconds} {bulk_bps}\n")

    def end(self) -> Record:
        """Waits for the sender, and says how many packets it has sent."""
        return self._sender.receive()

    def arrivals(self) -> Record:
        self._receiver.send("\n")
        return self._receiver.receive()
