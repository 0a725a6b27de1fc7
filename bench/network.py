"""The two links between router and fleet: memif, and a veth pair between namespaces of our own."""
import os
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from pathlib import Path

from .machine import Cpus
from .process import Child, Failure, output

ROUTER_ADDRESS = "198.19.255.1"  # 198.18.0.0/15 is set aside for benchmarks
FIRST_MODEM = IPv4Address("198.18.0.1")
FLEET_PREFIX = "198.18.0.0/16"
MAX_VETH_MODEMS = 65000
ROUTER_CIDR = f"{ROUTER_ADDRESS}/15"
FLEET_CIDR = f"{FIRST_MODEM}/15"
FLEET_MAC = "02:00:5e:00:53:01"
MODERATION_NS = 100_000  # between polls of a busy interface
EMPTY_POLLS = 10  # after which it waits for a frame again
NO_OFFLOADS = ["tx", "off", "tso", "off", "gso", "off"]


@dataclass(frozen=True)
class Wire:
    """How the veth behaves."""
    offloads: bool = True
    own_cores: bool = False  # each end's receive work is done on its own CPU, as with a NIC
    fleet_port: str = ""  # xdp: or packet: for a fleet that sends raw frames


@dataclass
class End:
    """How to start a program on one end of the link."""
    arguments: list[str]
    prefix: list[str] = field(default_factory=list)
    interface: str = ""  # of a veth

    def _link(self) -> str:
        return output([*self.prefix, "ip", "-details", "link", "show", self.interface])

    def has_xdp_program(self) -> bool:
        return "prog/xdp" in self._link()

    def _statistic(self, column: int) -> int:
        lines = output([*self.prefix, "cat", "/proc/net/dev"]).splitlines()
        return next(int(words[column]) for words in map(str.split, lines)
                    if words[0] == f"{self.interface}:")

    def frames_received(self) -> int:
        return self._statistic(2)

    def frames_dropped(self) -> int:
        """Those that a veth could not hand to its other end."""
        return self._statistic(12)

    def retransmits(self) -> int:
        """Those of Linux's TCP in this end's namespace."""
        lines = output([*self.prefix, "cat", "/proc/net/snmp"]).splitlines()
        names, values = (line.split() for line in lines if line.startswith("Tcp:"))
        return int(values[names.index("RetransSegs")])

    def receive_threads(self) -> list[int]:
        """The kernel's threads that poll this interface, where it has been given any."""
        threads = []
        for path in Path("/proc").glob("[0-9]*/comm"):
            with suppress(OSError):
                if path.read_text(errors="replace").startswith(f"napi/{self.interface}-"):
                    threads.append(int(path.parent.name))
        return threads


def memif(folder: Path) -> tuple[End, End]:
    def end(role: str, address: str) -> End:
        return End(["--interface", f"net_memif0,role={role},socket={folder}/memif",
                    "--address", address])
    return end("server", ROUTER_CIDR), end("client", FLEET_CIDR)


def namespace(stack: ExitStack, folder: Path, name: str,
              beside: list[str]) -> tuple[int, list[str]]:
    """A network namespace that lasts as long as the stack, and the command prefix to enter it."""
    plain_user = os.geteuid() != 0
    flags = ["--map-root-user"] if plain_user and not beside else []
    holder = Child(name, ["sh", "-c", "echo {}; exec cat"], folder,
                   [*beside, "unshare", "--net", *flags])
    stack.callback(holder.stop)
    holder.receive()
    flags = ["--user", "--preserve-credentials"] if plain_user else []
    return holder.pid, ["nsenter", "--target", str(holder.pid), "--net", *flags]


def _configure(prefix: list[str], commands: list[str], settings: dict[str, str]) -> None:
    output([*prefix, "sysctl", "-qw", *(f"net.{key}={value}" for key, value in settings.items())])
    output([*prefix, "ip", "-batch", "-"], "\n".join(commands) + "\n")


def _write_sysfs(end: End, values: dict[str, int]) -> None:
    """Only a sysfs that was mounted in a namespace shows its interfaces."""
    writes = [f"echo {value} >/sys/class/net/{end.interface}/{name}"
              for name, value in values.items()]
    output([*end.prefix, "unshare", "--mount", "sh", "-ec",
            "\n".join(["mount -t sysfs sysfs /sys", *writes])])


def _receive_on(end: End, cpu: int) -> None:
    """As a NIC's moderated interrupts would. RPS would leave XDP on the sender's CPU."""
    if os.geteuid() != 0:
        raise Failure("only root can move a veth's receive work to another CPU")
    output([*end.prefix, "ethtool", "--features", end.interface, "gro", "on"])  # for NAPI
    _write_sysfs(end, {"threaded": 1, "gro_flush_timeout": MODERATION_NS,
                       "napi_defer_hard_irqs": EMPTY_POLLS})
    if not end.receive_threads():
        raise Failure("the veth's NAPI thread cannot be seen from here")
    for thread in end.receive_threads():
        os.sched_setaffinity(thread, [cpu])
        os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(1))


def veth(stack: ExitStack, folder: Path, modems: int, wire: Wire,
         port_prefix: str | None) -> tuple[End, End]:
    """`port_prefix` is that of dlepgw's --interface, or None for a router on Linux's TCP."""
    if modems > MAX_VETH_MODEMS:
        raise Failure(f"the veth's prefix holds {MAX_VETH_MODEMS} modems")
    if "/sbin" not in os.environ["PATH"]:  # a plain user's lacks sysctl
        os.environ["PATH"] += ":/usr/sbin:/sbin"
    router_pid, router_prefix = namespace(stack, folder, "router-namespace", [])
    fleet_pid, fleet_prefix = namespace(stack, folder, "fleet-namespace", router_prefix)
    name, far = f"r{router_pid}", f"f{fleet_pid}"  # these tell their kernel threads from others
    router = End(["--interface", f"{port_prefix or ''}{name}",
                  *(["--io", "kernel"] if port_prefix is None else ["--address", ROUTER_CIDR])],
                 router_prefix, name)
    fleet = End(["--address", FLEET_CIDR,
                 *(["--interface", wire.fleet_port + far] if wire.fleet_port
                   else ["--io", "kernel", "--interface", far])],
                fleet_prefix, far)

    commands = [f"link add {name} type veth peer name {far}"
                f" address {FLEET_MAC} netns {fleet_pid}", "link set lo up", f"link set {name} up"]
    if port_prefix is None:
        commands.append(f"address add {ROUTER_CIDR} dev {name}")
        # Linux learns only 1,024 neighbours, a limit that a namespace cannot raise.
        commands += [f"neighbour add {FIRST_MODEM + i} lladdr {FLEET_MAC} nud permanent"
                     f" dev {name}" for i in range(modems)]
    # Some routers leave the TTL that DLEP demands to the system.
    _configure(router.prefix, commands, {"ipv4.ip_default_ttl": "255"})
    commands = ["link set lo up", f"link set {far} up"]
    if not wire.fleet_port:
        commands += [f"address add {FLEET_CIDR} dev {far}",
                     f"route add local {FLEET_PREFIX} dev lo"]
    # Send buffers of megabytes each would hold minutes of work for a slow router.
    _configure(fleet.prefix, commands, {"ipv4.tcp_wmem": "4096 65536 65536"})
    for end in [] if wire.offloads else [router, fleet]:
        output([*end.prefix, "ethtool", "--features", end.interface, *NO_OFFLOADS])
    if wire.own_cores:
        _receive_on(router, Cpus.allowed().router)
        _receive_on(fleet, Cpus.allowed().fleet)
    return router, fleet
