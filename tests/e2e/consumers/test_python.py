"""The Python module, and the manual's consumers, against a real gateway."""
import asyncio
import ctypes
import errno
import os
import pickle
import select
import signal
import subprocess
import sys

import pytest

from rig import MAC, MODEM, OTHER_MAC, OTHER_MODEM, wire
from rig.consumers import ROOT, dlepfeed, example
from rig.gateway import BUILD
from rig.modem import DECLARED
from rig.waiting import PATIENCE_S, until
from rig.wire import Status, Type

pytestmark = pytest.mark.kernel_only
LIBRARY = BUILD / "lib/libdlepfeed"


@pytest.fixture(autouse=True)
def environment(rig, monkeypatch):
    monkeypatch.setenv("DLEPGW_DIR", str(rig.folder))
    monkeypatch.setenv("PYTHONPATH", str(LIBRARY / "python"))


def take(feed, count):
    events = []
    while len(events) < count:
        batch = feed.read(PATIENCE_S)
        assert batch, f"only {events} came"
        events += batch
    return events


def test_records_are_whole_and_outlive_the_feed(rig, link):
    gateway, session = rig.session(link, peer_type="radio é".encode(), secured=True)
    with dlepfeed.Feed(gateway.name) as feed:
        assert {event.type for event in take(feed, 2)} == {"modem-up", "synced"}
        assert feed.read(0) == feed.read(0.01) == []
        session.up(MAC, "198.51.100.1", "2001:db8:2::/48", cdrr=2**64 - 1)
        [up] = take(feed, 1)
        session.sync(wire.address("198.51.100.9"))
        [update] = take(feed, 1)
        session.down(MAC)
        [down] = take(feed, 1)
    assert up.type is dlepfeed.EventType.UP and up.time_ns < down.time_ns
    assert up.modem == dlepfeed.Modem(
        id=gateway.show("modems")[0]["modem_id"], name="192.0.2.2:854%g0", address=MODEM, port=854,
        interface="g0", peer_type="radio é", secured_medium=True, tls=False, extensions=(),
        metrics=dlepfeed.Metrics(**DECLARED), addresses=(), subnets=())
    assert up.link == dlepfeed.Link(
        modem=up.modem, mac=MAC, metrics=dlepfeed.Metrics(**{**DECLARED, "cdrr": 2**64 - 1}),
        addresses=("198.51.100.1",), subnets=("2001:db8:2::/48",))
    assert update.modem.addresses == ("198.51.100.9",)
    assert down.link == (update.modem, MAC, dlepfeed.Metrics(), (), ())
    assert pickle.loads(pickle.dumps(up)) == up
    with pytest.raises(ValueError, match="closed"):
        feed.read(0)


def test_the_module_knows_every_metric_and_event_of_the_library():
    library = ctypes.CDLL(str(LIBRARY / "libdlepfeed.so"))
    library.dlepfeed_metric_name.restype = library.dlepfeed_event_name.restype = ctypes.c_char_p
    metrics = [name.decode() for name in map(library.dlepfeed_metric_name, range(64)) if name]
    events = {name.decode() for name in map(library.dlepfeed_event_name, range(64))}
    assert [*dlepfeed.Metrics._fields, *dlepfeed.Metrics.__annotations__] == metrics
    assert set(dlepfeed.EventType) == events - {"unknown"}


def test_the_view_spans_modems_and_a_left_loop_loses_nothing(rig, link):
    modems = rig.modem(link), rig.modem(link, OTHER_MODEM)
    gateway = rig.gateway("--modem", MODEM, "--modem", OTHER_MODEM)
    first, second = (modem.session() for modem in modems)
    first.up(MAC)
    second.up(MAC)
    macs = second.up_many(1000)
    until(lambda: len(dlepfeed.snapshot(gateway.name).links) == len(macs) + 2)
    with dlepfeed.Feed(gateway.name) as feed:
        events = [next(iter(feed)) for _ in range(2 + 2 + len(macs) + 1)]
        assert events[-1].type == "synced"
        assert {event.link for event in events if event.link} == set(feed.links())
        assert {link.modem.address for link in feed.find(MAC)} == {MODEM, OTHER_MODEM}
        assert {modem.address for modem in feed.modems()} == {MODEM, OTHER_MODEM}
        assert feed.find(OTHER_MAC) == []
        with pytest.raises(dlepfeed.BadArgument, match="MAC"):
            feed.find("radio")
    with pytest.raises(dlepfeed.BadArgument, match="view=False"):
        dlepfeed.Feed(gateway.name, view=False).links()


def test_closing_and_reading_leak_nothing(rig, link):
    gateway, session = rig.session(link)
    session.up_many(1000)
    dlepfeed.snapshot(gateway.name)
    blocks, files = sys.getallocatedblocks(), len(os.listdir("/proc/self/fd"))
    for _ in range(20):
        dlepfeed.snapshot(gateway.name)
    assert sys.getallocatedblocks() < blocks + 1000 and len(os.listdir("/proc/self/fd")) <= files


def test_asyncio_follows_a_gateway_from_before_its_start_and_awaits_an_answer(rig, link):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, start=False)

    def play_modem():
        gateway.start()
        session = modem.session()
        session.up(MAC)
        session.expect(Type.DOWN)
        session.send(Type.DOWN_RESPONSE, wire.mac(MAC), wire.status())

    async def follow(feed):
        seen = []
        async for event in feed:
            if event.type == "up":
                seen.append((await dlepfeed.Gateway(gateway.name).down(event.modem, MAC)).status)
            if event.type == "down":
                return seen

    async def both(feed):
        seen, _ = await asyncio.gather(asyncio.wait_for(follow(feed), PATIENCE_S),
                                       asyncio.to_thread(play_modem))
        gateway.stop(signal.SIGKILL)  # while the thread that it dies with still lives
        return seen

    with dlepfeed.Feed(gateway.name, wait=True) as feed:
        assert asyncio.run(both(feed)) == [Status.SUCCESS]


def test_each_request_reaches_the_modem_and_brings_its_answer(rig, link):
    gateway, session = rig.session(link)
    router = dlepfeed.Gateway(gateway.name)
    session.up(MAC)

    call = router.request_link(MODEM, MAC, cdrt=2_000_000, latency=0)
    assert session.expect(Type.LINK_REQUEST).has_exactly(
        wire.mac(MAC), wire.metrics(cdrt=2_000_000), wire.metrics(latency=0))
    assert call.poll() is None
    session.send(Type.LINK_RESPONSE, wire.mac(MAC), wire.status(Status.REQUEST_DENIED, b'"no"'),
                 wire.metrics(**DECLARED))
    assert select.select([call], [], [], PATIENCE_S)[0]
    answer = call.result()
    assert (answer.status, answer.status_text) == (Status.REQUEST_DENIED, '"no"')
    assert answer.metrics == dlepfeed.Metrics(**DECLARED) and call.result() is answer

    call = router.announce(MODEM, OTHER_MAC, ["198.51.100.7"])
    assert session.expect(Type.ANNOUNCE).has_exactly(wire.mac(OTHER_MAC),
                                                     wire.address("198.51.100.7"))
    session.send(Type.ANNOUNCE_RESPONSE, wire.mac(OTHER_MAC), wire.status(),
                 wire.address("2001:db8:7::/48"))
    assert call.result().subnets == ("2001:db8:7::/48",)

    for add, change in (True, "add"), (False, "drop"):
        call = router.update_session(MODEM, **{change: ["198.51.100.0/24"]})
        assert session.expect(Type.SESSION_UPDATE).has_exactly(wire.address("198.51.100.0/24", add))
        session.send(Type.SESSION_UPDATE_RESPONSE, wire.status())
        assert call.result().status == Status.SUCCESS

    call = router.end_session(MODEM)
    session.expect_end(None)
    assert call.result().status == Status.SUCCESS


def test_other_green_threads_run_while_a_request_waits(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC)
    script = f"""if True:
        import eventlet
        eventlet.monkey_patch()
        import dlepfeed
        call = dlepfeed.Gateway("{gateway.name}").down("{MODEM}", "{MAC}")
        eventlet.spawn(print, "meanwhile")
        print(call.result().status)"""
    with subprocess.Popen(["timeout", str(4 * PATIENCE_S), sys.executable, "-uc", script],
                          stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "meanwhile\n"
        session.expect(Type.DOWN)
        session.send(Type.DOWN_RESPONSE, wire.mac(MAC), wire.status())
        assert process.stdout.read() == "0\n"


def test_a_failed_request_raises_its_cause(rig, link):
    gateway, session = rig.session(link)
    router = dlepfeed.Gateway(gateway.name)
    session.up(MAC)
    session.up(OTHER_MAC)
    for error, words, start in [
        (dlepfeed.NoModem, OTHER_MODEM, lambda: router.down(OTHER_MODEM, MAC)),
        (dlepfeed.Refused, "not up", lambda: router.down(MODEM, "02:00:00:00:09:09")),
        (dlepfeed.BadArgument, "metrics", lambda: router.request_link(MODEM, MAC)),
        (dlepfeed.BadArgument, "whole", lambda: router.request_link(MODEM, MAC, cdrr=-1)),
        (dlepfeed.BadArgument, "'x'", lambda: router.announce(MODEM, MAC, ["x"])),
        (dlepfeed.BadArgument, "256", lambda: router.announce(MODEM, MAC, ["::1"] * 257)),
        (dlepfeed.NoGateway, "no such", lambda: dlepfeed.Gateway("none").down(MODEM, MAC)),
        (dlepfeed.Timeout, "in time",
         lambda: dlepfeed.Gateway(gateway.name, timeout=0.01).down(MODEM, MAC)),
    ]:
        with pytest.raises(error, match=words):
            start().result()
    session.expect(Type.DOWN)
    call = router.request_link(MODEM, OTHER_MAC, cdrr=1)
    session.expect(Type.LINK_REQUEST)
    session.close()
    with pytest.raises(dlepfeed.Cancelled):
        call.result()


def test_a_feed_that_cannot_be_used_raises_its_cause(rig, link):
    gateway = rig.gateway()
    with pytest.raises(dlepfeed.NoGateway, match="no such feed") as raised:
        dlepfeed.Feed("none")
    assert raised.value.errno == errno.ENOENT

    gateway.feed_path.chmod(0)
    denied = subprocess.run(  # root without its capabilities is held to the file's mode
        ["setpriv", "--bounding-set=-all", "--inh-caps=-all", sys.executable, "-c",
         f"import dlepfeed; dlepfeed.Feed('{gateway.name}')"], capture_output=True, text=True)
    assert "NoPermission: no permission to read" in denied.stderr
    gateway.feed_path.chmod(0o640)

    with gateway.feed_path.open("r+b") as file:
        file.seek(len("DLEPFEED"))
        file.write((2).to_bytes(4, sys.byteorder))
    with pytest.raises(dlepfeed.NewerLayout, match="upgrade libdlepfeed"):
        dlepfeed.snapshot(gateway.name)


def build_example(folder, language, page, words):
    source = example(page, language, words)
    assert source.count("\n") <= 30
    if language == "python":
        return [sys.executable, "-u", "-c", source]
    subprocess.run(["cc", "-xc", "-", "-Wall", "-Wextra", "-Werror", "-o", folder / "example",
                    f"-I{ROOT}/lib/libdlepfeed", f"-L{LIBRARY}", f"-Wl,-rpath,{LIBRARY}",
                    "-ldlepfeed"],
                   input=source, text=True, check=True)
    return ["stdbuf", "-oL", folder / "example"]


@pytest.fixture
def run_example(rig, link, tmp_path):
    """Starts one against a gateway of the default name. Gives the session, and its lines."""
    modem = rig.modem(link)
    rig.gateway("--modem", MODEM, name="dlepgw")
    session = modem.session()
    session.up(MAC)

    def run(*which):
        process = rig.enter_context(subprocess.Popen(
            ["timeout", str(PATIENCE_S), *build_example(tmp_path, *which)], stdout=subprocess.PIPE,
            text=True))
        rig.callback(process.terminate)
        return session, process.stdout
    return run


@pytest.mark.parametrize("which", [("c", "feed.md", "dlepfeed_read"),
                                   ("python", "controllers.md", "asyncio.run")], ids=str)
def test_the_manuals_consumers_follow_a_link(run_example, which):
    session, lines = run_example(*which)
    assert next(lines) == f"up {MAC} via {MODEM}, 40000000 bit/s\n"
    session.update(MAC, cdrt=5)
    assert next(lines) == f"update {MAC} via {MODEM}, 5 bit/s\n"


def test_the_manuals_request_gets_its_answer(run_example):
    session, lines = run_example("c", "controllers.md", "dlepfeed_ask")
    assert session.expect(Type.LINK_REQUEST).has_exactly(wire.mac(MAC),
                                                         wire.metrics(cdrt=2_000_000))
    session.send(Type.LINK_RESPONSE, wire.mac(MAC), wire.status(),
                 wire.metrics(**{**DECLARED, "cdrt": 2_500_000}))
    assert next(lines) == "status 0, now 2500000 bit/s\n"
