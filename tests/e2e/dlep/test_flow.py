"""Pause and credit (RFC 8651, 9892 to 9895), from the modem's bytes to consumers that obey them."""
import collections
import errno
import pathlib
import pickle
import select
import socket
import struct
import subprocess

import pytest

from rig import MAC, MODEM, OTHER_MAC, wire
from rig.consumers import ROOT, dlepfeed, example
from rig.gateway import BUILD, program
from rig.waiting import until
from rig.wire import Status, Type
from gateway.test_faults import on_own_shm
from consumers.test_nats import EAST_MODEM, Site, key

ALL = {"dlep.extensions": "pause,diffserv-credit,ethernet-credit"}
PAUSE, ETHERNET, DIFFSERV = 2, 5, 6
STATUS_ITEM, REQUEST_ITEM = 33, 34
VOICE, FRAME = 46, 1000
FID_OF = {0: 1, VOICE: 2}
TRAFFIC_PORT = 9
Packet, Verdict = dlepfeed.Packet, dlepfeed.Verdict

# Queue 0 of 64 KB, and queue 1 of 2 KB for voice.
QUEUES = wire.item(23, bytes.fromhex("02100000 00010005 00000040 00 00010006 01000002 01b8"))


def pause(*indexes):
    return wire.item(24, bytes(indexes))


def restart(*indexes):
    return wire.item(25, bytes(indexes))


def by_dscp(fid, *dscps):
    return wire.item(1, struct.pack("!HB", fid, len(dscps)) + bytes(dscp << 2 for dscp in dscps))


def by_vlan(fid, vlan, pcp=None):
    priorities = b"" if pcp is None else bytes([pcp << 5])
    return wire.item(2, struct.pack("!HH", fid, len(priorities) << 12 | vlan) + priorities)


def classification(number, *flows):
    return wire.item(29, struct.pack("!HBx", number, len(flows)) + b"".join(flows))


def window(fid, credit, most):
    return wire.item(30, struct.pack("!H2xQI", fid, credit, most))


def tid(number):
    return wire.item(31, struct.pack("!H", number))


def grant(fid, credit):
    return wire.item(32, struct.pack("!H2xQ", fid, credit))


def statuses(message):
    return dict(struct.unpack("!H2xQ", value) for kind, value in message.items
                if kind == STATUS_ITEM)


CLASSES = classification(1, by_dscp(1), by_dscp(2, VOICE))
TERMS = [wire.extensions(PAUSE, ETHERNET, DIFFSERV), QUEUES, CLASSES,
         window(1, 2500, 8000), window(2, 1000, 8000)]


def with_link(gateway, session):
    session.send(Type.UP, wire.mac(MAC), tid(1))
    session.expect(Type.UP_RESPONSE, Status.SUCCESS)
    gateway.await_row("modems", state="in-session")
    until(gateway.published, "the Up")
    return session


def open_session(rig, link, items=TERMS, settings=None):
    gateway, session = rig.session(link, settings={**ALL, **(settings or {})}, items=items)
    return gateway, with_link(gateway, session)


def give(session, *grants):
    session.send(Type.CREDIT_CONTROL, *grants)
    return statuses(session.expect(Type.CREDIT_RESPONSE))


@pytest.fixture(autouse=True)
def environment(rig, monkeypatch):
    monkeypatch.setenv("DLEPGW_DIR", str(rig.folder))


class Judge:
    """A modem that takes a consumer's frames, and objects to any that it did not allow."""

    def __init__(self, session, traffic):
        self.session, self.traffic = session, traffic
        self.left = {1: 2500, 2: 1000}
        self.paused = set()
        self.frames = collections.Counter()

    def take_frames(self):
        while select.select([self.traffic], [], [], 0)[0]:
            dscp = int(self.traffic.recv(64))
            self.frames[dscp] += 1
            self.left[FID_OF[dscp]] -= FRAME
            assert dscp not in self.paused and self.left[FID_OF[dscp]] >= 0

    def receive(self):
        """The next message. It answers the router's Credit Controls, but grants nothing."""
        message = self.session.receive()
        self.take_frames()
        if message.type == Type.CREDIT_CONTROL:
            self.session.send(Type.CREDIT_RESPONSE, *(grant(fid, 0) for fid in statuses(message)))
        return message

    def ask(self, kind, *items):
        self.session.send(kind, *items)
        while self.receive().type != kind + 1:
            pass

    def grant(self, credits):
        for fid, credit in credits.items():
            self.left[fid] += credit
        self.ask(Type.CREDIT_CONTROL, *(grant(*each) for each in credits.items()))

    def await_frames(self, gateway, frames):
        """That many frames have come, and then the gateway's windows are the modem's own."""
        def agreed():
            self.ask(Type.SESSION_UPDATE)
            windows = gateway.show("modems")[0]["flow"]["windows"]
            return self.frames == frames and self.left == {
                each["fid"]: each["available"] for each in windows}
        until(agreed, f"{frames}")


@pytest.mark.kernel_only
def test_the_manuals_sender_keeps_within_its_windows_and_stops_on_pause(rig, link, tmp_path):
    source, sender = tmp_path / "sender.c", tmp_path / "sender"
    source.write_text(example("flow-control.md", "c", "dlepfeed_spend"))
    library = BUILD / "lib/libdlepfeed"
    subprocess.run(["cc", "-Wall", "-Wextra", "-Werror", source, "-o", sender,
                    f"-I{ROOT}/lib/libdlepfeed", f"-L{library}", f"-Wl,-rpath,{library}",
                    "-ldlepfeed"],
                   check=True)
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, settings=ALL)
    session = with_link(gateway, modem.session(items=TERMS))
    traffic = rig.own(link.far.socket(socket.AF_INET, socket.SOCK_DGRAM))
    traffic.bind((MODEM, TRAFFIC_PORT))
    output = rig.own(rig.router.socket(socket.AF_INET, socket.SOCK_DGRAM))
    output.connect((MODEM, TRAFFIC_PORT))
    rig.callback(rig.enter_context(subprocess.Popen([sender, gateway.name], stdout=output)).kill)

    judge = Judge(session, traffic)
    assert statuses(judge.receive()) == {1: 500, 2: 0}
    judge.await_frames(gateway, {0: 2, VOICE: 1})
    judge.paused = {VOICE}
    judge.ask(Type.SESSION_UPDATE, pause(1))
    judge.grant({1: 1500, 2: 3000})
    judge.await_frames(gateway, {0: 4, VOICE: 1})
    judge.paused = {0}
    session.update(MAC, tid(1), pause(0), restart(1))
    judge.grant({1: 5000})
    judge.await_frames(gateway, {0: 4, VOICE: 4})
    judge.paused = set()
    judge.ask(Type.SESSION_UPDATE, restart(255))
    judge.await_frames(gateway, {0: 9, VOICE: 4})
    session.close()
    judge = Judge(with_link(gateway, modem.session(items=TERMS)), traffic)
    judge.await_frames(gateway, {0: 2, VOICE: 1})


def test_the_state_reaches_the_feed_at_once_and_a_short_pause_still_counts(rig, link):
    gateway, session = open_session(rig, link, settings={"hysteresis.settle": "10m"})
    watch = gateway.watch()
    modem, destination = watch.state
    assert modem["flow"] == gateway.show("modems")[0]["flow"] == {
        "epoch": modem["flow"]["epoch"],
        "queues": [
            {"index": 0, "size": 65536, "dscps": [], "paused": False, "pauses": 0, "changed": 0},
            {"index": 1, "size": 2048, "dscps": [46], "paused": False, "pauses": 0, "changed": 0}],
        "classifications": [{"tid": 1, "flows": [{"fid": 1, "dscps": []},
                                                 {"fid": 2, "dscps": [46]}]}],
        "windows": [{"fid": 1, "granted": 2500, "spent": 0, "available": 2500, "max": 8000},
                    {"fid": 2, "granted": 1000, "spent": 0, "available": 1000, "max": 8000}]}
    assert destination["flow"] == {"tid": 1, "paused": [], "pauses": 0, "as_of": 0}
    session.socket.sendall(b"".join(wire.message(Type.UPDATE, wire.mac(MAC), tid(1), item)
                                    for item in (pause(255), restart(255), pause(1))))
    last = {"tid": 1, "paused": [1], "pauses": 2, "as_of": 0}
    watch.through("update", flow=last)
    assert gateway.show("destinations")[0]["flow"] == last
    session.sync(pause(0), restart(0))
    assert watch.expect("modem-update")["flow"]["queues"][0] == {
        **modem["flow"]["queues"][0], "pauses": 1, "changed": 2}
    assert give(session, grant(2, 7500)) == {2: 8000}
    assert watch.expect("modem-update")["flow"]["windows"][1] == {
        "fid": 2, "granted": 8500, "spent": 500, "available": 8000, "max": 8000}


@pytest.mark.kernel_only
def test_nats_has_the_flow_of_modems_and_links(rig, link):
    gateway, session = open_session(rig, link)
    site = Site(rig)
    bucket = site.watch(site.mirror(gateway.name))
    give(session, grant(1, 1))
    session.update(MAC, tid(1), pause(1))
    bucket.wait(lambda: bucket.values.get(key(MAC), {}).get("flow", {}).get("paused") == [1])
    flow = gateway.show("modems")[0]["flow"]
    bucket.wait(lambda: bucket.values.get(EAST_MODEM, {}).get("flow") == flow)
    assert flow["windows"][0]["granted"] == 2501


@pytest.mark.kernel_only
def test_dlepctl_shows_reports_and_asks(rig, link):
    gateway, session = open_session(rig, link)
    session.sync(pause(1), classification(2, by_vlan(1, 100, 5)), classification(3))
    facts = " ".join(gateway.ctl("show", "modem", MODEM).split())
    for fact in ("queue 1 paused, pauses 1, 2048 bytes, DSCP 46", "TID 1 FID 1: DSCP any other",
                 "TID 2 FID 1: VLAN 100, PCP 5", "TID 3 matches nothing",
                 "window of FID 1 2500 of 8000 bytes; granted 2500, spent 0"):
        assert fact in facts
    assert "TID 1 paused queues 1" in " ".join(gateway.ctl("show", "destination", MAC).split())
    titles, row = map(str.split, gateway.ctl("show", "destinations").splitlines())
    assert (titles[-2:], row[-2:]) == (["TID", "PAUSED"], ["1", "1"])
    session.sync()  # the batch of the last one is out
    modem, destination, _ = gateway.ctl("watch", "--once").splitlines()
    assert modem.endswith("paused 1 fid1=2500 fid2=1000") and destination.endswith("tid 1 paused 1")

    gateway.ctl("credit", MODEM, "1", "spent=2000")
    gateway.ctl("credit", MODEM, "1", "more")
    gateway.ctl("credit", MODEM, "2", "more", "spent=1000")
    control = session.expect(Type.CREDIT_CONTROL)
    assert (control.one(REQUEST_ITEM), statuses(control)) == (b"\0\1", {1: 500})
    session.sync()  # and no second one came
    session.send(Type.CREDIT_RESPONSE, grant(1, 100))
    assert statuses(session.expect(Type.CREDIT_CONTROL)) == {2: 0}
    assert "only 2600 were granted" in gateway.ctl("credit", MODEM, "1", "spent=2601", code=4)
    assert "no credit window has FID 9" in gateway.ctl("credit", MODEM, "9", "more", code=4)
    assert "from 0 to 65535" in gateway.ctl("credit", MODEM, "65537", "more", code=2)
    assert "spent=BYTES" in gateway.ctl("credit", MODEM, "1", "spent=-1", code=2)


@pytest.mark.kernel_only
def test_python_classifies_spends_and_reports_across_its_own_restart(rig, link):
    gateway, session = open_session(rig, link)
    control = dlepfeed.Gateway(gateway.name)

    def current():
        """As a consumer that has just started sees it."""
        return dlepfeed.snapshot(gateway.name).links[0]

    def await_link(condition):
        return until(lambda: condition(found := current()) and found)

    session.sync(classification(1, by_dscp(1), by_dscp(2, VOICE), by_vlan(3, 0, 5), by_vlan(4, 100),
                                by_vlan(5, 100, 6), by_dscp(9, 9)),
                 *(window(fid, 0, 1) for fid in (3, 4, 5)), pause(1))
    seen = await_link(lambda found: len(found.modem.flow.windows) == 5)
    assert pickle.loads(pickle.dumps(seen)) == seen and len(seen) == 5
    packets = [Packet(None), Packet(VOICE, 6, 7), Packet(VOICE, 5, 7), Packet(VOICE, 5, 100),
               Packet(VOICE, 6, 100)]
    assert [dlepfeed.window_of(seen, packet).fid for packet in packets] == [1, 2, 3, 4, 5]
    assert dlepfeed.queue_of(seen, Packet(VOICE)) == (1, 2048, {VOICE}, True, 1, 1)
    ledger = dlepfeed.Ledger(seen.modem)
    assert ledger.spend(seen, 1, Packet(VOICE)) is Verdict.PAUSED
    assert ledger.spend(seen, 1, Packet(9)) is Verdict.NO_WINDOW
    assert ledger.spend(seen, 2000) and ledger.spend(seen, 501) is Verdict.NO_CREDIT

    # The grant overtakes the report, and overfills the window as far as the gateway knows.
    assert give(session, grant(1, 7000)) == {1: 8000}
    seen = await_link(lambda found: found.modem.flow.windows[0].granted == 9500)
    assert ledger.available(dlepfeed.window_of(seen)) == 7500
    control.report(ledger).result()
    assert statuses(session.expect(Type.CREDIT_CONTROL)) == {1: 7500}
    seen = await_link(lambda found: found.modem.flow.windows[0].spent == 2000)
    assert dlepfeed.Ledger(seen.modem).available(dlepfeed.window_of(seen)) == 7500
    session.sync(window(1, 300, 8000))
    session.update(MAC, tid(1), restart(1))
    seen = await_link(lambda found: not dlepfeed.is_paused(found, Packet(VOICE)))
    assert ledger.available(dlepfeed.window_of(seen)) == 300

    ledger.epoch += 2
    with pytest.raises(dlepfeed.Refused, match="another session"):
        control.report(ledger).result()
    with pytest.raises(dlepfeed.BadArgument) as raised:
        ledger.spend(seen, 1)
    assert raised.value.errno == errno.EINVAL


@pytest.mark.kernel_only
def test_the_most_windows_fit_the_feed_a_report_and_a_credit_control(rig, link):
    fids = range(1, 514)
    gateway, session = open_session(rig, link, [
        wire.extensions(DIFFSERV),
        *(classification(fid, by_dscp(fid, *range(64))) + window(fid, 9, 9) for fid in fids)])
    gateway.await_log("FID 513 is left out")
    [modem] = dlepfeed.snapshot(gateway.name).modems
    ledger = dlepfeed.Ledger(modem)
    ledger.spent, ledger.wanted = dict.fromkeys(fids[:-1], 2), set(fids)
    dlepfeed.Gateway(gateway.name).report(ledger).result()
    assert statuses(session.expect(Type.CREDIT_CONTROL)) == dict.fromkeys(fids[:-1], 7)
    assert len(gateway.show("modems")[0]["flow"]["classifications"]) == 512
    assert len(gateway.watch().state[0]["flow"]["windows"]) == 512
    assert gateway.counter("flow_items_ignored") == 2


def test_a_burst_of_changes_to_a_large_record_does_not_overrun_the_ring(rig, link):
    gateway, session = open_session(rig, link, [*TERMS, *(
        classification(fid, by_dscp(fid)) + window(fid, 9, 9) for fid in range(3, 500))],
        settings={"dlep.heartbeat-interval": "10m"})
    feed = rig.own(dlepfeed.Feed(gateway.name))
    # Each changes the size of a record of 24 KB, so that none can replace the last in its batch.
    changes = [classification(2, by_dscp(1), by_dscp(2, VOICE)), classification(2),
               wire.address("198.51.100.1"), wire.address("198.51.100.1", add=False)] * 500
    events = iter(feed)
    while next(events).type != "synced":
        pass
    with gateway.frozen():
        session.socket.sendall(b"".join(wire.message(Type.SESSION_UPDATE, item)
                                        for item in [*changes, pause(1)]))
    for _ in range(len(changes) + 1):
        session.expect(Type.SESSION_UPDATE_RESPONSE)
    until(lambda: gateway.show("modems")[0]["flow"]["queues"][1]["paused"], "the last change")
    for event in events:
        assert event.type == "modem-update"
        if event.modem.flow.queues[1].paused:
            break
    assert gateway.counter("flow_changes_put_off") > 0


@pytest.mark.kernel_only
def test_a_links_pause_that_finds_no_room_in_the_feed_ends_the_session(rig, link):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, wrapper=on_own_shm(16),
                          settings={**ALL, "feed.ring-size": 1})
    session = modem.session(items=[wire.extensions(PAUSE), QUEUES])
    macs = session.up_many(5000)
    with pytest.raises(OSError, match="No space"):
        pathlib.Path(f"/proc/{gateway.process.pid}/root{rig.folder}/x").write_bytes(bytes(16 << 20))
    session.socket.sendall(b"".join(wire.message(Type.UPDATE, wire.mac(mac), pause(0))
                                    for mac in macs) + wire.message(Type.SESSION_UPDATE))
    session.expect_end(Status.REQUEST_DENIED)
    gateway.await_log("file system, is full")


@pytest.mark.kernel_only
def test_they_are_off_by_default_and_a_breach_is_logged_by_name(rig, link):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM)
    session = modem.session(items=[wire.extensions(PAUSE, ETHERNET, DIFFSERV)])
    assert session.init.one(wire.Item.EXTENSIONS) == struct.pack("!3H", 1, 3, 4)
    assert "flow" not in gateway.await_row("modems", state="in-session")
    assert "was negotiated" in gateway.ctl("credit", MODEM, "1", "more", code=4)
    session.send(Type.SESSION_UPDATE, pause(255))
    session.expect_end(Status.INVALID_DATA)
    gateway.await_log("Pause (item 24), but the extension pause was not negotiated")


SCENARIO = f"""
up {MAC} hop_count=2
up {OTHER_MAC}
pause
restart 0 2
pause {MAC} 2
restart {OTHER_MAC}
grant 2 1000
grant 2 500
start
wait 20ms
stop
sync
truth
"""


@pytest.mark.kernel_only
def test_dlepsim_pauses_grants_and_answers_requests(rig):
    link = rig.link(modems=())
    gateway = rig.gateway(settings={"dlep.extensions": ALL["dlep.extensions"] + ",multi-hop"})
    scenario, truth = rig.folder / "scenario", rig.folder / "truth"
    scenario.write_text(SCENARIO)
    with link.far.entered():
        fleet = subprocess.Popen(
            [*program("dlepsim"), "--interface", "m0", "--address", f"{MODEM}/24", "--hold",
             "--extensions", "all", "--scenario", scenario, "--truth", truth, "--progress", "0",
             "--destinations", "3", "--rate", "10000"], stdout=subprocess.DEVNULL)
    rig.callback(rig.enter_context(fleet).kill)

    def available():
        return [each["available"] for each in gateway.show("modems")[0]["flow"]["windows"]]

    until(lambda: truth.exists() and "synced" in truth.read_text(), "the truth")
    rows = {row["mac"]: row for row in gateway.show("destinations")}
    assert rows[MAC]["metrics"]["hop_count"] == 2
    assert [rows[mac]["flow"]["paused"] for mac in (MAC, OTHER_MAC)] == [[1, 2], []]
    assert available() == [65536, 65536 + 1500]
    gateway.ctl("credit", MODEM, "1", "spent=536", "more")
    until(lambda: available()[0] == 65000 + 65536, "the grant")
    assert gateway.counter("sessions_opened") == 1


@pytest.mark.kernel_only
def test_an_update_that_changes_only_its_association_is_published(rig, link):
    second = classification(2, by_dscp(1))
    gateway, session = rig.session(link, settings=ALL, items=[*TERMS, second])
    with_link(gateway, session)
    watch = gateway.watch()
    for number in (2, 1, 2):
        session.update(MAC, tid(number))
        assert watch.expect("update")["flow"]["tid"] == number
    session.update(MAC, tid(3))
    session.expect(Type.TERMINATION, Status.INVALID_DATA)
