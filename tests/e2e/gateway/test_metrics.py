"""What watches the gateway: Prometheus, health checks, DPDK's telemetry and systemd."""
import contextlib
import ctypes
import json
import os
import pathlib
import re
import socket
import subprocess

import pytest

from rig import MAC, MODEM, OTHER_MODEM
from rig.waiting import until
from rig.web import fetch, fetch_when_served
from rig.wire import Status

LISTEN = {"metrics.listen": "127.0.0.1:9854"}
PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
WAIT_FOR_THREADS = 0x40000000


@pytest.fixture(autouse=True)
def loopback(rig):
    rig.router.ip("link set lo up")


def scrape(rig):
    lines = [line for line in fetch(rig, "/metrics")[1].splitlines() if line[0] != "#"]
    samples = {name.removeprefix("dlepgw_"): float(value)
               for name, value in (line.rsplit(" ", 1) for line in lines)}
    assert len(samples) == len(lines)
    return samples


@contextlib.contextmanager
def frozen(gateway, thread_name):
    """Stops one thread of the gateway, as a debugger would."""
    [thread] = [int(task.name) for task in pathlib.Path(f"/proc/{gateway.process.pid}/task")
                .iterdir() if (task / "comm").read_text().strip() == thread_name]
    ptrace = ctypes.CDLL(None).ptrace
    assert ptrace(PTRACE_SEIZE, thread, None, None) == 0
    try:
        assert ptrace(PTRACE_INTERRUPT, thread, None, None) == 0
        os.waitpid(thread, WAIT_FOR_THREADS)
        yield
    finally:
        ptrace(PTRACE_DETACH, thread, None, None)


def test_the_metrics_count_what_happened(rig, link, io):
    gateway, session = rig.session(link, "--workers", "2", "--modem", OTHER_MODEM, settings={
        **LISTEN, "metrics.per-modem": "on",
        "access.deny": OTHER_MODEM, "dampening.half-life": "10m",
        "dampening.max-suppress": "40m"})
    for _ in range(3):
        session.up(MAC)
        session.down(MAC)
    session.up(MAC)
    for latency in range(5):
        session.update(MAC, latency=latency)
    session.sync()
    got = scrape(rig)
    wanted = {
        'port_up{port="g0"}': 1, 'modems{state="in-session"}': 1, 'modems{state="refused"}': 1,
        'messages_in_total{type="destination_up"}': 4,
        'messages_in_total{type="destination_update"}': 5,
        'messages_out_total{type="destination_down_response"}': 3,
        'messages_out_total{type="session_initialization"}': 1,
        "destinations_suppressed": 1, "ups_published_total": 3, 'worker_up{worker="1"}': 1}
    assert {name: got[name] for name in wanted} == wanted
    assert sorted(got[f'worker_updates_total{{worker="{n}"}}'] for n in (0, 1)) == [0, 5]
    assert 0 < sum(got[f'worker_busy_seconds_total{{worker="{n}"}}'] for n in (0, 1)) < 600
    busy = next(n for n in (0, 1) if got[f'worker_updates_total{{worker="{n}"}}'])
    turns = [count for name, count in got.items()
             if name.startswith(f'worker_turn_seconds_bucket{{worker="{busy}"')]
    assert turns == sorted(turns)
    assert turns[-1] == got[f'worker_turn_seconds_count{{worker="{busy}"}}'] > 0
    assert got["jemalloc_resident_bytes"] > got["jemalloc_allocated_bytes"] > 0
    assert got['modems_refused_total{reason="denied"}'] > 0

    session.update("02:00:00:00:09:09", latency=1)
    session.expect_end(Status.INVALID_DESTINATION)
    assert scrape(rig)['session_errors_total{reason="invalid_destination"}'] == 1

    text = fetch(rig, "/metrics")[1]
    lint = subprocess.run(["promtool", "check", "metrics"], input=text, text=True,
                          capture_output=True)
    assert lint.returncode == 0, lint.stdout + lint.stderr
    if io == "dpdk":
        page = (pathlib.Path(__file__).parents[3] / "docs/metrics.md").read_text()
        documented = set(re.findall(r"\bdlepgw_[a-z_]+[a-z]\b", page))
        assert len(documented) > 20 and documented <= set(re.findall(r"# TYPE (\S+)", text))


@pytest.mark.kernel_only
def test_the_server_is_off_unless_asked_for_and_says_why_it_cannot_start(rig, link):
    gateway = rig.gateway()
    assert rig.router.run("ss", "-Hltn") == ""
    gateway.stop()
    refused = rig.gateway(settings={"metrics.listen": "198.51.100.9"}, start=False)
    refused.launch()
    assert refused.wait() == 1
    assert refused.log("metrics.listen: cannot listen on 198.51.100.9:9854")


@pytest.mark.kernel_only
def test_the_server_has_two_pages_and_a_bounded_number_of_connections(rig, link):
    gateway = rig.gateway(settings={"metrics.listen": "[::]:9854"})
    assert fetch(rig, "/health", host="::1") == (200, "ok\n")
    assert fetch(rig, "/")[0] == 404
    assert fetch(rig, "/metrics", "POST")[0] == 405
    assert fetch(rig, "/metrics", "HEAD") == (200, "")

    def descriptors():
        return len(os.listdir(f"/proc/{gateway.process.pid}/fd"))
    idle = [rig.own(rig.router.socket()) for _ in range(40)]
    before = descriptors()
    for number, client in enumerate(idle):
        client.bind((f"127.0.0.{2 + number // 8}", 0))
        client.connect(("127.0.0.1", 9854))
    until(lambda: descriptors() >= before + 31, "a full server")
    gateway.show("counters")
    assert descriptors() <= before + 33  # with that control client's
    for client in idle:
        client.close()
    assert fetch_when_served(rig, "/health") == (200, "ok\n")


def test_the_watchdog_and_the_health_page_notice_a_stuck_worker(rig, link):
    manager = rig.own(rig.router.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    manager.bind(str(rig.folder / "notify"))
    gateway = rig.gateway("--workers", "2", settings=LISTEN, start=False)
    gateway.environment.update(NOTIFY_SOCKET=manager.getsockname(), WATCHDOG_USEC="1000000")
    gateway.start()
    assert [manager.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]

    def pending():
        manager.setblocking(False)
        messages = []
        with contextlib.suppress(BlockingIOError):
            while True:
                messages.append(manager.recv(99))
        return messages
    with frozen(gateway, "worker1"):
        pending()
        gateway.await_log("worker 1 is stuck")
        assert len(pending()) <= 2  # for turns from before the stop
        assert fetch(rig, "/health") == (503, "worker 1 is stuck\n")
        assert scrape(rig)['worker_up{worker="1"}'] == 0
    assert until(pending, "the watchdog")[0] == b"WATCHDOG=1"
    assert fetch(rig, "/health") == (200, "ok\n")
    assert gateway.stop() == 0
    assert pending()[-1] == b"STOPPING=1"


@pytest.mark.dpdk_only
def test_each_gateway_has_its_telemetry_and_leaves_no_file(rig, link):
    modem = rig.modem(link)
    runtime = rig.folder / "run"
    runtime.mkdir()
    gateways = [rig.gateway("--modem", MODEM, ports=port.arguments(), start=False,
                            settings={"metrics.telemetry": "on"})
                for port in (link, rig.link("g1"))]
    for gateway in gateways:
        gateway.environment["RUNTIME_DIRECTORY"] = str(runtime)
        gateway.start()
    modem.session().up(MAC)
    for gateway, destinations in zip(gateways, (1, 0)):
        client = rig.own(rig.router.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        client.connect(str(runtime / "dpdk" / gateway.name / "dpdk_telemetry.v2"))
        client.recv(1024)
        client.send(b"/dlepgw/counters")
        counters = json.loads(client.recv(16384))["/dlepgw/counters"]
        assert counters["destinations"] == destinations
        assert counters.keys() == gateway.show("counters").keys()
        assert gateway.stop() == 0
    assert not list(runtime.iterdir())
