"""Network namespaces and the links between them.

A namespace has no name. It lives as long as its descriptor, so a killed test leaves nothing.
"""
import contextlib
import ctypes
import itertools
import os
import pathlib
import socket
import subprocess
import zlib

from .waiting import PATIENCE_S, until

CLONE_NEWUSER = 0x10000000
CLONE_NEWNET = 0x40000000
OWN_NAMESPACE = "/proc/thread-self/ns/net"
FAR_END = "m0"

_libc = ctypes.CDLL(None, use_errno=True)
# Linux reports a veth's carrier up to a second late if both ends have the same index.
_indexes = itertools.count(100)


def _check(result, what):
    if result != 0:
        raise OSError(ctypes.get_errno(), f"{what}: {os.strerror(ctypes.get_errno())}")


def isolate():
    """Leaves the host's network, and becomes root of a user namespace unless it is root."""
    user, group = os.geteuid(), os.getegid()
    if user != 0:
        _check(_libc.unshare(CLONE_NEWUSER), "the tests need root or user namespaces")
        for name, text in ("setgroups", "deny"), ("uid_map", f"0 {user} 1"), \
                          ("gid_map", f"0 {group} 1"):
            pathlib.Path("/proc/self", name).write_text(text)
    _check(_libc.unshare(CLONE_NEWNET), "cannot make a network namespace")
    os.environ["PATH"] += ":/usr/sbin:/sbin"


@contextlib.contextmanager
def _coming_back():
    with open(OWN_NAMESPACE) as home:
        try:
            yield
        finally:
            _check(_libc.setns(home.fileno(), CLONE_NEWNET), "setns")


class Namespace:
    def __init__(self):
        with _coming_back():
            _check(_libc.unshare(CLONE_NEWNET), "unshare")
            self._fd = os.open(OWN_NAMESPACE, os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self._fd}"
        self.sysctl("ipv6/conf/default/accept_dad", 0)

    @contextlib.contextmanager
    def entered(self):
        """Sockets and processes that this thread makes meanwhile stay in the namespace."""
        with _coming_back():
            _check(_libc.setns(self._fd, CLONE_NEWNET), "setns")
            yield

    def run(self, *command, feed=None):
        with self.entered():
            done = subprocess.run(command, input=feed, text=True, capture_output=True,
                                  timeout=PATIENCE_S)
        assert done.returncode == 0, f"{command} {feed or ''}: {done.stderr}"
        return done.stdout

    def ip(self, *lines):
        return self.run("ip", "-batch", "-", feed="\n".join(lines) + "\n")

    def sysctl(self, name, value):
        with self.entered():
            pathlib.Path("/proc/sys/net", name).write_text(str(value))

    def socket(self, *arguments):
        with self.entered():
            made = socket.socket(*arguments)
        made.settimeout(PATIENCE_S)
        return made

    def index(self, interface):
        with self.entered():
            return socket.if_nametoindex(interface)

    def bring_up(self, interface, addresses=()):
        """It gets these addresses only: a link-local one too must be among them."""
        self.ip(f"link set {interface} addrgenmode none", f"link set {interface} up",
                *(f"address add {address} dev {interface}" for address in addresses))

    def await_ready(self, interface):
        """Waits for the carrier, and until Linux has put the IPv6 addresses to use."""
        def ready():
            listing = self.ip(f"address show {interface}")
            return "NO-CARRIER" not in listing and "tentative" not in listing
        until(ready, interface)

    def close(self):
        os.close(self._fd)


def veth(near, near_name, far, far_name, queues=1):
    options = f"numrxqueues {queues} numtxqueues {queues}"
    near.ip(f"link add {near_name} index {next(_indexes)} {options} type veth "
            f"peer name {far_name} index {next(_indexes)} {options} netns {far.path}")


def _path_of_this_test():
    """Half of the tests get each path, and always the same. $PORT_PATH gives all of them one."""
    name = os.environ.get("PYTEST_CURRENT_TEST", "").split("::")[-1].split(" ")[0]
    return os.environ.get("PORT_PATH") or ("packet", "xdp")[zlib.crc32(name.encode()) % 2]


class Link:
    """A veth pair from `name` in the router's namespace to FAR_END in the modems' one, `far`.

    The router's addresses are the kernel's for `--io kernel`, and otherwise the gateway's own.
    """

    def __init__(self, near, name, router_addresses, far, modem_addresses, in_kernel, queues=1):
        self.near, self.name, self.far = near, name, far
        self.own_addresses = () if in_kernel else router_addresses
        veth(near, name, far, FAR_END, queues)
        near.bring_up(name, router_addresses if in_kernel else ())
        far.bring_up(FAR_END, modem_addresses)
        near.await_ready(name)
        far.await_ready(FAR_END)
        if not in_kernel:
            self.suit(_path_of_this_test())

    def suit(self, path):
        """Makes "xdp" or "packet" the best path to this interface, given the privileges."""
        self.near.run("ethtool", "-K", self.name, "tso", {"xdp": "off", "packet": "on"}[path])

    def arguments(self, prefix=""):
        """dlepgw's options for this port; `prefix` forces a path, as in xdp:g0."""
        addresses = [word for address in self.own_addresses for word in ("--address", address)]
        return ["--interface", prefix + self.name, *addresses]

    def set_carrier(self, on):
        self.far.ip(f"link set {FAR_END} {'up' if on else 'down'}")

    def disable_offloads(self):
        """Frames are then as on a wire: whole checksums, and no longer than the MTU.

        That makes AF_XDP the best path.
        """
        for namespace, interface in (self.near, self.name), (self.far, FAR_END):
            namespace.run("ethtool", "-K", interface, "tx", "off", "tso", "off", "gso", "off")


class LossyBridge:
    """Splices a bridge into a link, which drops every `period`th IP packet in each direction."""

    PORTS = "near", "far"

    def __init__(self, link, modem_addresses, period):
        self.namespace = Namespace()
        link.far.ip(f"link set {FAR_END} netns {self.namespace.path} name near")
        veth(self.namespace, "far", link.far, FAR_END)
        self.namespace.ip("link add br0 type bridge mcast_snooping 0",
                          *(f"link set {port} master br0" for port in self.PORTS))
        for interface in (*self.PORTS, "br0"):
            self.namespace.bring_up(interface)
        link.far.bring_up(FAR_END, modem_addresses)
        link.disable_offloads()
        rules = "".join(f"""
            chain {port} {{
                type filter hook ingress device {port} priority 0
                ip protocol tcp numgen inc mod {period} == {period - 1} counter drop
            }}""" for port in self.PORTS)
        self.namespace.run("nft", "-f", "-", feed=f"table netdev loss {{{rules}\n}}\n")
        link.near.await_ready(link.name)
        link.far.await_ready(FAR_END)

    def dropped(self):
        """How many packets were lost from the router, and from the modems."""
        listings = (self.namespace.run("nft", "list", "chain", "netdev", "loss", port)
                    for port in self.PORTS)
        return [int(listing.split("packets")[1].split()[0]) for listing in listings]

    def close(self):
        self.namespace.close()
