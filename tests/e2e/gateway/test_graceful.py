"""What consumers keep when the gateway stops or crashes, in every protocol."""
import signal

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, draft14, ipnd
from rig.consumers import dlepfeed
from rig.radio import Radio, neighbor
from rig.waiting import PATIENCE_S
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

    def report(self, *macs, validity=600):
        self.gateway.await_log("g0 is up")
        self.sessions = []
        for modem in self.modems:
            self.sessions.append(modem.session())
            for mac in macs:
                self.sessions[-1].up(mac)
        self.radio.neighbors(*map(neighbor, macs), validity=validity)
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


@pytest.mark.parametrize("how, news", ENDS)
def test_a_graceful_watcher_sees_only_what_went_during_a_restart(rig, how, news):
    field = Field(rig, **{"restart.hold": "1h", "restart.quiet": "2s"})
    watcher = field.gateway.watch("--graceful")
    field.report(MAC, OTHER_MAC)
    ids = {event["modem"]: event["modem_id"] for event in take(watcher, 10) if "modem" in event}
    field.stop(how)
    watcher.expect(news)
    field.gateway.start()
    watcher.expect("gateway-back")
    watcher.expect("synced")
    field.report(MAC, validity=2)
    field.radio.neighbors(neighbor(MAC), validity=600)
    downs = take(watcher, 3)
    assert {(down["event"], down["mac"], down["stale"]) for down in downs} == \
        {("down", OTHER_MAC, True)}
    assert {down["modem"]: down["modem_id"] for down in downs} == ids
    watcher.expect("synced")


@pytest.mark.kernel_only
def test_a_graceful_feed_shows_what_is_stale_until_the_hold_ends(rig, link, monkeypatch):
    def until(wanted):
        events = []
        while not events or events[-1].type != wanted:
            events += feed.read(PATIENCE_S) or pytest.fail(f"no {wanted} came")
        return [str(event.type) for event in events]

    monkeypatch.setenv("DLEPGW_DIR", str(rig.folder))
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, settings={"restart.hold": "3s", "restart.quiet": "0s"})
    session = modem.session()
    session.up(MAC)
    session.up(OTHER_MAC)
    session.sync()
    with dlepfeed.Feed(gateway.name, graceful=True) as feed:
        feed.sync()
        gateway.stop(signal.SIGKILL)
        until("gateway-lost")
        assert [link.stale and link.modem.stale for link in feed.links()] == [True, True]
        assert feed.stale_count() == 3
        gateway.start()
        modem.session().up(MAC)
        assert until("synced") == ["gateway-back", "synced"]
        assert until("synced") == ["down", "synced"]
        assert [(link.mac, link.stale, link.modem.stale) for link in feed.links()] == \
            [(MAC, False, False)]
        gateway.stop(signal.SIGKILL)
        until("gateway-lost")
        feed.drop_stale()
        assert until("modem-down") == ["down", "modem-down"]
