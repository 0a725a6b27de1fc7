"""The control socket under more requests and connections than it has room for."""
import json
import resource
import subprocess
import sys
from contextlib import suppress

import pytest

from rig import MAC, MODEM, OTHER_MODEM, wire
from rig.consumers import dlepfeed
from rig.gateway import BUILD
from rig.waiting import PATIENCE_S, until
from rig.wire import Status, Type

pytestmark = pytest.mark.kernel_only
CONNECTIONS = 128  # under a limit of twice as many files


@pytest.fixture(autouse=True)
def environment(rig, monkeypatch):
    monkeypatch.setenv("DLEPGW_DIR", str(rig.folder))
    monkeypatch.setenv("PYTHONPATH", str(BUILD / "lib/feed/python"))
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (before[1], before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, before)


def confine(gateway):
    resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE, (2 * CONNECTIONS,) * 2)


def answer_downs(session, macs):
    for _ in macs:
        session.expect(Type.DOWN)
    for mac in macs:
        session.send(Type.DOWN_RESPONSE, wire.mac(mac), wire.status())


def is_refused(call):
    try:
        call.poll()
    except dlepfeed.Refused as error:
        assert "nothing was sent" in str(error)
        return True
    return False


def test_thousands_of_requests_wait_for_modems_at_once(rig, link):
    modems = {address: rig.modem(link, address) for address in (MODEM, OTHER_MODEM)}
    gateway = rig.gateway("--modem", MODEM, "--modem", OTHER_MODEM)
    sessions = [modem.session() for modem in modems.values()]
    macs, _ = (session.up_many(1000) for session in sessions)
    calls = [dlepfeed.Gateway(gateway.name).down(modem, mac) for modem in modems for mac in macs]
    for session in sessions:
        answer_downs(session, macs)
    assert {call.result(PATIENCE_S).status for call in calls} == {Status.SUCCESS}


def test_a_greedy_process_is_refused_and_keeps_its_requests_and_locks_nobody_out(rig, link):
    gateway, session = rig.session(link)
    session.up(MAC)
    macs = session.up_many(3 * CONNECTIONS)
    confine(gateway)
    calls = {mac: dlepfeed.Gateway(gateway.name).down(MODEM, mac) for mac in macs}
    for _ in range(2 * CONNECTIONS):
        rig.own(gateway.connect())
    assert len(gateway.show("destinations")) == len(macs) + 1  # after all of those
    waiting = [mac for mac, call in calls.items() if not is_refused(call)]
    assert CONNECTIONS / 2 < len(waiting) < CONNECTIONS

    operator = gateway.spawn("down", MODEM, MAC)
    answer_downs(session, [*waiting, MAC])
    gateway.finish(operator)
    assert {calls[mac].result(PATIENCE_S).status for mac in waiting} == {Status.SUCCESS}
    session.sync()  # which fails if a refused request has reached the modem


def test_idle_and_deaf_connections_give_way_and_a_greedy_process_displaces_only_its_own(rig, link):
    gateway, session = rig.session(link)
    session.up_many(2000)
    confine(gateway)
    modest = rig.enter_context(subprocess.Popen([sys.executable, "-uc", f"""if True:
        import socket, sys
        client = socket.socket(socket.AF_UNIX)
        client.connect("{gateway.socket_path}")
        print("connected")
        client.sendall(sys.stdin.buffer.read())
        print(client.makefile().readline())"""], stdin=subprocess.PIPE, stdout=subprocess.PIPE))
    assert modest.stdout.readline() == b"connected\n"
    mute = rig.own(gateway.connect())
    mute.sendall(b'{"command": "sh')
    gateway.ctl("reload")
    for _ in range(2 * CONNECTIONS):
        with suppress(BrokenPipeError):
            rig.own(gateway.connect()).sendall(b'{"command": "show", "what": "destinations"}\n')
    with mute.makefile() as lines:
        assert [json.loads(line)["code"] for line in lines] == ["refused"]
    assert json.loads(modest.communicate(b'{"command": "reload"}\n')[0])["ok"]
    rig.own(gateway.connect()).sendall(b'{"command": "show", "what": "destinations"}\n')
    until(lambda: gateway.spawn("reload").wait() == 0, "the deaf ones to give way")
    assert gateway.counter("control_clients_dropped") >= CONNECTIONS
    assert gateway.await_log("control_clients_dropped")


def test_a_process_without_file_descriptors_is_told_so(rig, link):
    gateway = rig.gateway()
    done = subprocess.run(["prlimit", "--nofile=32", sys.executable, "-c", f"""if True:
        import dlepfeed
        calls = [dlepfeed.Gateway("{gateway.name}").end_session("{MODEM}") for _ in range(32)]"""],
                          capture_output=True, text=True, timeout=PATIENCE_S)
    assert "Refused: each request needs a file descriptor" in done.stderr
