"""What consumers keep when the gateway stops or crashes, in every protocol."""
import signal

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, draft14, ipnd
from rig.radio import Radio, neighbor
from rig.wire import Status

RADIO_HOST, NODE = "192.0.2.4", "192.0.2.9"
SETTINGS = {**draft14.ENABLED, **ipnd.SETTINGS, "stateless.enabled": "on", "workers.count": 2}
ENDS = [(signal.SIGTERM, "gateway-stopped"), (signal.SIGKILL, "gateway-lost")]


class Field:
    """A modem of each protocol with two links, and a DTN node."""

    def __init__(self, rig, **settings):
        link = rig.link(modems=[f"{host}/24" for host in (MODEM, OTHER_MODEM, RADIO_HOST, NODE)])
        self.modems = [rig.modem(link), draft14.Modem(rig, link, OTHER_MODEM, discoverable=False)]
        self.radio = rig.own(Radio(link, RADIO_HOST))
        self.node = rig.own(ipnd.Node(link, NODE))
        self.gateway = rig.gateway("--modem", MODEM, "--modem", f"{OTHER_MODEM}:{draft14.PORT}",
                                   settings={**SETTINGS, **settings})

    def report(self, *macs):
        self.gateway.await_log("g0 is up")
        self.sessions = [modem.session() for modem in self.modems]
        for session in self.sessions:
            for mac in macs:
                session.up(mac)
        self.radio.neighbors(*map(neighbor, macs))
        self.node.beacon()

    def stop(self, how):
        self.gateway.process.send_signal(how)
        if how == signal.SIGTERM:
            self.sessions[0].expect_end(Status.SHUTTING_DOWN)
            self.sessions[1].close()
        self.gateway.wait()


def take(watcher, count):
    return [watcher.next() for _ in range(count)]


@pytest.mark.parametrize("how, news", ENDS)
def test_a_stop_leaves_consumers_all_that_a_crash_leaves(rig, how, news):
    field = Field(rig)
    watcher = field.gateway.watch()
    field.report(MAC, OTHER_MAC)
    assert sorted(event["event"] for event in take(watcher, 10)) == \
        ["modem-up"] * 3 + ["neighbor-up"] + ["up"] * 6
    field.stop(how)
    watcher.expect(news)
