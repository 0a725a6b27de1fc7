"""The real programs, in network namespaces of their own, against a scripted modem.

    def test_an_up_reaches_the_feed(rig, link):
        gateway, session = rig.session(link)
        session.up(MAC, cdrr=1000)
        assert gateway.watch().expect("up")["metrics"]["cdrr"] == 1000

    wire          RFC 8175's bytes                modem         a modem on Linux's TCP
    network       namespaces and veth pairs       gateway       dlepgw and dlepctl
    frames        captures, and frames by hand    certificates  for TLS
    waiting       conditions and threads          terminal      dlepctl on a pty
    radio         a stateless DLEP radio
    draft14       its bytes, and a modem
    ipnd          a DTN node                      fleet         many modems, from dlepsim
    web           HTTP requests                   browser       headless Chromium
    guest         QEMU, and PCI NICs in it        initramfs     a guest's files

The programs come from $BUILD, by default build/. A test waits for conditions, never for a time,
and gives up after $PATIENCE_S seconds, by default 30.
To show that something does not happen, wait for what must come after it, as Session.sync does.
"""
import contextlib
import pathlib
import tempfile

from .gateway import Gateway
from .modem import Modem, Responder
from .network import Link, Namespace

MODEM = "192.0.2.2"
OTHER_MODEM = "192.0.2.3"
MAC = "02:00:00:00:01:01"
OTHER_MAC = "02:00:00:00:01:02"


class Rig(contextlib.ExitStack):
    """Makes the parts of one test, and takes them down in reverse order however it ends."""

    def __init__(self, io):
        super().__init__()
        self.io = io
        self.folder = pathlib.Path(self.enter_context(
            tempfile.TemporaryDirectory(prefix="e2e-", dir="/dev/shm")))
        self.router = self.own(Namespace())
        self.links = []
        self._gateways = self.enter_context(contextlib.ExitStack())

    def own(self, part):
        """Closes `part` when the test ends. Gateways stop last, when no modem holds them up."""
        return self.enter_context(contextlib.closing(part))

    def link(self, name="g0", router=("192.0.2.1/24",), modems=("192.0.2.2/24", "192.0.2.3/24")):
        """A veth pair from the router to a new namespace, with the addresses of each end."""
        link = Link(self.router, name, router, Namespace(), modems, self.io == "kernel")
        self._gateways.callback(link.far.close)
        self.links.append(link)
        return link

    def modem(self, link, address=MODEM, **options):
        return self.own(Modem(link, address, **options))

    def responder(self, link, *items, **options):
        return self.own(Responder(link, items, **options))

    def gateway(self, *arguments, ports=None, start=True, **options):
        """dlepgw on all links so far, or on the ports that the arguments `ports` name."""
        if ports is None:
            ports = [word for link in self.links for word in link.arguments()]
        gateway = Gateway(self.router, self.folder, ["--io", self.io, *ports, *arguments],
                          **options)
        self._gateways.callback(gateway.close)
        return gateway.start() if start else gateway

    def session(self, link, *arguments, settings=None, **response):
        """A gateway and its open session with the configured modem at MODEM."""
        modem = self.modem(link)
        gateway = self.gateway("--modem", MODEM, *arguments, settings=settings)
        return gateway, modem.session(**response)
