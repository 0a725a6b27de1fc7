"""The two links between router and fleet: memif, and a veth pair between namespaces of our own."""
import os
from contextlib import ExitStack
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from pathlib import Path

from .process import Child, Failure, output

ROUTER_ADDRESS = "198.19.255.1"  # 198.18.0.0/15 is set aside for benchmarks
FIRST_MODEM = IPv4Address("198.18.0.1")
FLEET_PREFIX = "198.18.0.0/16"
MAX_VETH_MODEMS = 65000
ROUTER_CIDR = f"{ROUTER_ADDRESS}/15"
FLEET_CIDR = f"{FIRST_MODEM}/15"
ROUTER_INTERFACE = "router0"
FLEET_INTERFACE = "fleet0"
FLEET_MAC = "02:00:5e:00:53:01"


@dataclass
class End:
    """How to start a program on one end of the link."""
    arguments: list[str]
    prefix: list[str] = field(default_factory=list)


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


def veth(stack: ExitStack, folder: Path, modems: int, kernel_router: bool) -> tuple[End, End]:
    """The fleet is on Linux's TCP, and the veth keeps its offloads, for every router alike."""
    if modems > MAX_VETH_MODEMS:
        raise Failure(f"the veth's prefix holds {MAX_VETH_MODEMS} modems")
    if "/sbin" not in os.environ["PATH"]:  # a plain user's lacks sysctl
        os.environ["PATH"] += ":/usr/sbin:/sbin"
    _, router = namespace(stack, folder, "router-namespace", [])
    fleet_pid, fleet = namespace(stack, folder, "fleet-namespace", router)
    commands = [f"link add {ROUTER_INTERFACE} type veth peer name {FLEET_INTERFACE}"
                f" address {FLEET_MAC} netns {fleet_pid}",
                "link set lo up", f"link set {ROUTER_INTERFACE} up"]
    if kernel_router:
        commands.append(f"address add {ROUTER_CIDR} dev {ROUTER_INTERFACE}")
        # Linux learns only 1,024 neighbours, a limit that a namespace cannot raise.
        commands += [f"neighbour add {FIRST_MODEM + i} lladdr {FLEET_MAC} nud permanent"
                     f" dev {ROUTER_INTERFACE}" for i in range(modems)]
    # Some routers leave the TTL that DLEP demands to the system.
    _configure(router, commands, {"ipv4.ip_default_ttl": "255"})
    # Send buffers of megabytes each would hold minutes of work for a slow router.
    _configure(fleet, ["link set lo up", f"link set {FLEET_INTERFACE} up",
                       f"address add {FLEET_CIDR} dev {FLEET_INTERFACE}",
                       f"route add local {FLEET_PREFIX} dev lo"],
               {"ipv4.tcp_wmem": "4096 65536 65536"})
    own = ["--io", "kernel"] if kernel_router else ["--address", ROUTER_CIDR]
    return (End(["--interface", ROUTER_INTERFACE, *own], router),
            End(["--io", "kernel", "--interface", FLEET_INTERFACE, "--address", FLEET_CIDR], fleet))
