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
FLEET_INTERFACE = "fleet0"
FLEET_MAC = "02:00:5e:00:53:01"
NO_OFFLOADS = ["tx", "off", "tso", "off", "gso", "off"]


@dataclass(frozen=True)
class Wire:
    """How the veth behaves."""
    offloads: bool = True
    # Each end's receive work is done on its own CPU, as with a NIC, and the fleet sends raw frames.
    own_cores: bool = False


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

    def frames_received(self) -> int:
        lines = output([*self.prefix, "cat", "/proc/net/dev"]).splitlines()
        return next(int(words[2]) for words in map(str.split, lines)
                    if words[0] == f"{self.interface}:")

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


def _write_sysfs(end: End, name: str, value: str) -> None:
    """Only a sysfs that was mounted in a namespace shows its interfaces."""
    output([*end.prefix, "unshare", "--mount", "sh", "-c",
            f"mount -t sysfs sysfs /sys && echo {value} >/sys/class/net/{end.interface}/{name}"])


def _receive_on_own_cores(router: End, fleet: End) -> None:
    """RPS would leave an XDP program on the sender's CPU, so the router's end gets a thread."""
    cpus = Cpus.allowed()
    if os.geteuid() != 0:
        raise Failure("only root can move a veth's receive work to another CPU")
    output([*router.prefix, "ethtool", "--features", router.interface, "gro", "on"])  # for NAPI
    _write_sysfs(router, "threaded", "1")
    if not router.receive_threads():
        raise Failure("the veth's NAPI thread cannot be seen from here")
    for thread in router.receive_threads():
        os.sched_setaffinity(thread, [cpus.router])
    _write_sysfs(fleet, "queues/rx-0/rps_cpus",
                 f"{1 << cpus.fleet % 32:x}" + ",00000000" * (cpus.fleet // 32))


def veth(stack: ExitStack, folder: Path, modems: int, wire: Wire,
         port_prefix: str | None) -> tuple[End, End]:
    """`port_prefix` is that of dlepgw's --interface, or None for a router on Linux's TCP."""
    if modems > MAX_VETH_MODEMS:
        raise Failure(f"the veth's prefix holds {MAX_VETH_MODEMS} modems")
    if "/sbin" not in os.environ["PATH"]:  # a plain user's lacks sysctl
        os.environ["PATH"] += ":/usr/sbin:/sbin"
    router_pid, router_prefix = namespace(stack, folder, "router-namespace", [])
    fleet_pid, fleet_prefix = namespace(stack, folder, "fleet-namespace", router_prefix)
    name = f"r{router_pid}"  # its kernel thread is known by it, on the whole machine
    router = End(["--interface", f"{port_prefix or ''}{name}",
                  *(["--io", "kernel"] if port_prefix is None else ["--address", ROUTER_CIDR])],
                 router_prefix, name)
    fleet = End(["--address", FLEET_CIDR,
                 *(["--interface", f"packet:{FLEET_INTERFACE}"] if wire.own_cores
                   else ["--io", "kernel", "--interface", FLEET_INTERFACE])],
                fleet_prefix, FLEET_INTERFACE)

    commands = [f"link add {name} type veth peer name {FLEET_INTERFACE}"
                f" address {FLEET_MAC} netns {fleet_pid}", "link set lo up", f"link set {name} up"]
    if port_prefix is None:
        commands.append(f"address add {ROUTER_CIDR} dev {name}")
        # Linux learns only 1,024 neighbours, a limit that a namespace cannot raise.
        commands += [f"neighbour add {FIRST_MODEM + i} lladdr {FLEET_MAC} nud permanent"
                     f" dev {name}" for i in range(modems)]
    # Some routers leave the TTL that DLEP demands to the system.
    _configure(router.prefix, commands, {"ipv4.ip_default_ttl": "255"})
    commands = ["link set lo up", f"link set {FLEET_INTERFACE} up"]
    if not wire.own_cores:
        commands += [f"address add {FLEET_CIDR} dev {FLEET_INTERFACE}",
                     f"route add local {FLEET_PREFIX} dev lo"]
    # Send buffers of megabytes each would hold minutes of work for a slow router.
    _configure(fleet.prefix, commands, {"ipv4.tcp_wmem": "4096 65536 65536"})
    for end in [] if wire.offloads else [router, fleet]:
        output([*end.prefix, "ethtool", "--features", end.interface, *NO_OFFLOADS])
    if wire.own_cores:
        _receive_on_own_cores(router, fleet)
    return router, fleet
