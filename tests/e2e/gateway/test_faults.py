"""Processes that die or stand still, and a host that runs out or changes under the gateway."""
import contextlib
import fcntl
import json
import os
import pathlib
import signal
import threading
import time

import pytest

from rig import MAC, MODEM, OTHER_MAC, wire
from rig.network import FAR_END, veth
from rig.waiting import until
from rig.wire import Status, Type

HEARTBEAT = wire.message(Type.HEARTBEAT)
UNDAMPENED = {"hysteresis.enabled": "off", "dampening.enabled": "off"}


def updates(macs, **metrics):
    return b"".join(wire.message(Type.UPDATE, wire.mac(mac), wire.metrics(**metrics))
                    for mac in macs)


@contextlib.contextmanager
def repeating(action, interval_s):
    """Calls `action` in the background meanwhile, or until its connection ends."""
    def repeat():
        with contextlib.suppress(ConnectionError):
            while not done.wait(interval_s):
                action()

    done, thread = threading.Event(), threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_a_consumer_outlives_a_gateway_that_is_killed_at_work(rig, link):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, settings=UNDAMPENED)
    watcher = gateway.watch()
    session = modem.session()
    macs = session.up_many(500)
    watcher.through("up", mac=macs[-1])
    session.socket.sendall(updates(macs, cdrr=1))
    watcher.through("update")
    # It dies with these unread, or partly read, or partly committed.
    session.socket.sendall(b"".join(updates(macs, cdrr=rate) for rate in range(2, 12)))
    assert gateway.stop(signal.SIGKILL) == -signal.SIGKILL
    watcher.through("gateway-lost")
    assert gateway.feed_path.exists() and gateway.socket_path.exists()
    assert "died" in gateway.ctl("show", "modems", code=1)

    gateway.start()
    modem.session().up(MAC)
    events = watcher.through("up")
    assert "gateway-back" in [event["event"] for event in events] and events[-1]["mac"] == MAC
    assert sorted(event["mac"] for event in events if event["event"] == "down") == macs


@pytest.mark.kernel_only
def test_a_stopped_and_a_killed_consumer_hold_nobody_up(rig, link):
    gateway, session = rig.session(link, settings={**UNDAMPENED, "feed.ring-size": 1})
    macs = session.up_many(1000)
    stopped, killed = (gateway.spawn("watch", "--json") for _ in range(2))
    for consumer, how in (stopped, signal.SIGSTOP), (killed, signal.SIGKILL):
        while json.loads(consumer.stdout.readline())["event"] != "synced":
            continue
        consumer.send_signal(how)
    os.waitpid(stopped.pid, os.WUNTRACED)
    for rate in range(1, 41):  # twice round the ring
        session.socket.sendall(updates(macs, cdrr=rate))
        session.sync()
    until(lambda: [event["metrics"]["cdrr"] for event in gateway.published()] == [40] * len(macs))

    stopped.send_signal(signal.SIGCONT)
    view = {}
    while view != dict.fromkeys(macs, 40):
        if "mac" in (event := json.loads(stopped.stdout.readline())):
            view[event["mac"]] = event["metrics"]["cdrr"]


def test_a_second_gateway_of_the_same_name_is_refused_and_harms_nothing(rig, link):
    gateway, session = rig.session(link)
    assert "is running" in rig.gateway(name=gateway.name, start=False).refusal()
    assert session.up(MAC) == Status.SUCCESS
    assert until(gateway.published) and gateway.show("destinations")


def on_own_shm(mib):
    return ["unshare", "--mount", "sh", "-c",
            f'mount -t tmpfs -o size={mib}m tmpfs "$DLEPGW_DIR" && exec "$@"', "sh"]


@pytest.mark.kernel_only
def test_no_room_for_the_feed_gets_one_line(rig, link):
    assert "make room" in rig.gateway(wrapper=on_own_shm(1), start=False).refusal()


@pytest.mark.kernel_only
def test_a_file_system_that_fills_denies_new_links_and_keeps_the_old(rig, link):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, wrapper=on_own_shm(8), settings={"feed.ring-size": 1})
    folder = pathlib.Path(f"/proc/{gateway.process.pid}/root{rig.folder}")
    gateway.environment["DLEPGW_DIR"] = str(folder)
    session = modem.session()
    session.up(MAC)
    with pytest.raises(OSError, match="No space"):
        (folder / "filler").write_bytes(bytes(8 << 20))

    for number in range(5000):
        session.send(Type.UP, wire.mac(f"020100{number:06x}"))
    statuses = [session.expect(Type.UP_RESPONSE).status for _ in range(5000)]
    assert set(statuses) == {Status.SUCCESS, Status.REQUEST_DENIED}
    assert gateway.counter("feed_full") == statuses.count(Status.REQUEST_DENIED)
    assert len(gateway.await_log(MODEM, "file system is full")) == 1
    session.update(MAC, cdrr=7)
    gateway.await_row("destinations", mac=MAC, published=gateway.show("modems")[0]["metrics"] |
                      {"cdrr": 7})
    (folder / "filler").unlink()
    assert session.up(OTHER_MAC) == Status.SUCCESS
    until(lambda: len(gateway.published()) == statuses.count(Status.SUCCESS) + 2)


def test_a_blocked_standard_error_holds_up_neither_sessions_nor_the_exit(rig, link):
    os.mkfifo(path := rig.folder / "stderr")
    pipe = rig.own(open(path, "r+b", buffering=0))
    pipe.write(bytes(fcntl.fcntl(pipe, fcntl.F_GETPIPE_SZ)))
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, start=False,
                          wrapper=["sh", "-c", f'exec "$@" 2>{path}', "sh"])
    # ASan trips over its own signal stack in a cancelled thread, as the log's is here.
    gateway.environment["ASAN_OPTIONS"] = "use_sigaltstack=0"
    gateway.launch()
    session = modem.session()
    gateway.ctl("reload")  # the control thread has logged, as a worker did when the port came up
    assert session.up(MAC) == Status.SUCCESS
    modem.close()
    assert gateway.stop() == 0


@pytest.mark.kernel_only
def test_stuck_control_clients_hold_nobody_up(rig, link):
    gateway, session = rig.session(link)
    session.up_many(5000)
    deaf, mute = rig.own(gateway.connect()), rig.own(gateway.connect())
    deaf.sendall(100 * b'{"command": "show", "what": "destinations"}\n')
    mute.sendall(b'{"command": "sh')
    assert deaf.recv(1)
    heap = gateway.counter("heap_bytes")
    assert session.up(MAC) == Status.SUCCESS
    assert len(gateway.show("destinations")) == 5001
    assert gateway.counter("heap_bytes") < heap + (4 << 20)  # its answers would take 150 MB


def test_a_port_that_disappears_takes_its_links_and_is_served_when_it_returns(rig, link, io):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM)
    watcher = gateway.watch()
    modem.session().up(MAC)
    watcher.through("up")
    rig.router.ip("link del g0")
    watcher.expect("down", mac=MAC)
    watcher.expect("modem-down")

    veth(rig.router, "g0", link.far, FAR_END)
    rig.router.bring_up("g0", ["192.0.2.1/24"] if io == "kernel" else ())
    link.far.bring_up(FAR_END, [f"{MODEM}/24"])
    modem.session().up(OTHER_MAC)
    watcher.through("up", mac=OTHER_MAC)


def test_a_step_of_the_wall_clock_moves_no_deadline(rig, link, request):
    offset = rig.folder / "offset"
    offset.write_text("+0")
    [library] = pathlib.Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    # With libc's malloc: jemalloc's reads the clock as it starts, and libfaketime then allocates.
    faked = ["env", f"LD_PRELOAD={library}:libc.so.6", f"FAKETIME_TIMESTAMP_FILE={offset}",
             "FAKETIME_NO_CACHE=1", "FAKETIME_DONT_FAKE_MONOTONIC=1",
             "ASAN_OPTIONS=verify_asan_link_order=0"]
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, wrapper=faked, settings={
        "dlep.heartbeat-interval": "1s", "hysteresis.settle": "10m"})
    for name in "faketime_shm", "sem.faketime_sem":  # which libfaketime leaves behind
        left = pathlib.Path(f"/dev/shm/{name}_{gateway.process.pid}")
        request.addfinalizer(lambda left=left: left.unlink(missing_ok=True))
    assert library.name in pathlib.Path(f"/proc/{gateway.process.pid}/maps").read_text()
    session = modem.session()
    session.up(MAC, cdrr=1000)
    session.update(MAC, cdrr=1001)
    for days in 400, -400:
        (new := rig.folder / "new").write_text(f"{days:+}d")
        new.replace(offset)
        shift_s = int(rig.router.run(*faked, "date", "+%s")) - time.time()
        assert round(shift_s / 86400) == days
        session.sync()
        session.expect(Type.HEARTBEAT)
        assert gateway.show("destinations")[0]["published"]["cdrr"] == 1000
        assert gateway.show("modems")[0]["uptime_ms"] < 3_600_000


def test_a_gateway_that_was_stopped_reads_before_it_calls_anyone_silent(rig):
    """There are more modems than one turn of the loop reads, and one that is truly silent."""
    hosts = [f"192.0.2.{n}" for n in range(10, 160)]
    link = rig.link(modems=[f"{host}/24" for host in hosts])
    modems = [rig.modem(link, host) for host in hosts]
    gateway = rig.gateway(*(f"--modem={host}" for host in hosts))
    silent, *sessions = [modem.accept() for modem in modems]
    beating = []

    def beat():
        for session in beating:
            session.socket.sendall(HEARTBEAT)

    with repeating(beat, 0.5):
        for session in silent, *sessions:
            session.initialize(heartbeat_ms=1000)
            beating.append(session)
        until(lambda: gateway.counter("sessions") == len(hosts))
        with gateway.frozen():
            beating = sessions
            time.sleep(3)  # their time-out is 2.5 s
        silent.expect_end(Status.TIMED_OUT)
        counters = gateway.show("counters")
    assert (counters["sessions_timed_out"], counters["sessions"]) == (1, len(sessions))
    assert counters["worker_stalls"] > 0
