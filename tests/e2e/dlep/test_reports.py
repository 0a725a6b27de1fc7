"""What real radios put into their reports, and what of it reaches the feed."""
import pytest

from rig import MAC, OTHER_MAC, wire
from rig.wire import Type

SIGNAL, NOISE, ANTENNA = 65415, 65410, 65412
PRIVATE = {"dlep.private-extensions": f"any:{SIGNAL}:signal:signed:3000,"
                                      f"any:{NOISE}:noise:signed:10%,any:{ANTENNA}:antenna:text"}
ADVICE = "dlep.session-metrics"


def level(kind, value):
    return wire.item(kind, value.to_bytes(4, "big", signed=True))


def rates(gateway):
    return {link["mac"]: link["metrics"]["cdrr"] for link in gateway.published()}


def test_a_private_number_is_published_when_it_leaves_its_band(rig, link):
    gateway, session = rig.session(link, settings={**PRIVATE, "hysteresis.settle": "3600s"})
    watcher = gateway.watch()
    session.send(Type.UP, wire.mac(MAC), wire.address("198.51.100.1"), level(SIGNAL, -60000))
    session.expect(Type.UP_RESPONSE)
    watcher.expect("up", attributes={"signal": -60000})
    for value in -57001, -62999:
        session.update(MAC, level(SIGNAL, value))
    session.sync(level(NOISE, -90000))
    watcher.expect("modem-update", attributes={"noise": -90000})
    session.sync(level(NOISE, -81001))
    assert gateway.show("destinations")[0]["attributes"] == {"signal": -62999}
    assert gateway.show("modems")[0]["attributes"] == {"noise": -81001}
    session.update(MAC, level(SIGNAL, -63000))
    watcher.expect("update", attributes={"signal": -63000}, addresses=["198.51.100.1"])
    session.sync(level(NOISE, -81000))
    watcher.expect("modem-update", attributes={"noise": -81000})


@pytest.mark.kernel_only
def test_private_numbers_settle_for_a_link_and_for_its_modem(rig, link):
    gateway, session = rig.session(link, settings={**PRIVATE, "hysteresis.settle": "100ms"},
                                   items=[level(NOISE, -90000)])
    session.up(MAC)
    session.update(MAC, level(SIGNAL, -60000))
    session.sync()
    watcher = gateway.watch()
    session.update(MAC, level(SIGNAL, -60001))
    watcher.through("update", attributes={"signal": -60001})
    session.sync(level(NOISE, -90001))
    watcher.expect("modem-update", attributes={"noise": -90001})


@pytest.mark.kernel_only
def test_what_a_modem_repeats_is_no_news_until_it_changes(rig, link):
    gateway, session = rig.session(link, settings=PRIVATE)
    session.up(MAC)
    watcher = gateway.watch()
    for name in "north", "south", "north":
        for _ in range(4):
            session.update(MAC, wire.address("198.51.100.1"), wire.item(ANTENNA, name.encode()))
        watcher.through("update", attributes={"antenna": name}, addresses=["198.51.100.1"])
    session.sync()
    assert gateway.counter("addresses_inconsistent") == 11
    assert gateway.counter("updates_in") == 12
    assert gateway.counter("updates_published") <= 4


@pytest.mark.kernel_only
def test_session_metrics_as_defaults_reach_only_links_without_their_own(rig, link):
    gateway, session = rig.session(link, settings={"dlep.session-metrics": "defaults"})
    session.up(MAC, cdrr=5000)
    session.up(OTHER_MAC, latency=7)
    watcher = gateway.watch()
    for rate in 100, 100, 100, 200:
        session.sync(cdrr=rate)
    while watcher.through("update", mac=OTHER_MAC)[-1]["metrics"]["cdrr"] != 200:
        continue
    assert rates(gateway) == {MAC: 5000, OTHER_MAC: 200}
    assert {row["mac"]: row["metrics"]["cdrr"] for row in gateway.show("destinations")} \
        == {MAC: 5000, OTHER_MAC: 200}
    assert not gateway.log(ADVICE)


@pytest.mark.kernel_only
@pytest.mark.parametrize("reports_again", [True, False])
def test_session_updates_that_keep_overwriting_links_are_logged_once(rig, link, reports_again):
    gateway, session = rig.session(link)
    session.up(MAC, cdrr=5000)
    for _ in range(8):
        session.sync(cdrr=0)
        if reports_again:
            session.update(MAC, cdrr=5000)
    session.sync(cdrr=0)
    assert len(gateway.await_log(ADVICE)) == 1


@pytest.mark.kernel_only
def test_a_modem_that_changes_all_its_links_at_once_gets_no_advice(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC, cdrr=5000)
    watcher = gateway.watch()
    for rate in 100, 200, 400, 800, 1600:
        session.sync(cdrr=rate)
        assert watcher.through("update")[-1]["metrics"]["cdrr"] == rate
    gateway.stop()
    assert not gateway.log(ADVICE)
