"""Who is believed: users of this host, and hosts that are not the modem."""
import pathlib
import pwd
import shutil
import signal
import socket
import struct
import subprocess

import pytest

from rig import MAC, MODEM, OTHER_MAC, wire
from rig.forger import ACK, FORGED_MAC, RST, SYN, Forger
from rig.gateway import BUILD
from rig.network import FAR_END, veth
from rig.waiting import PATIENCE_S, until
from rig.wire import Status, Type

USER = pwd.getpwnam("nobody")
GROUP, MEMBER, STRANGER = 64001, 64002, 64003
DROPPED = {"gateway.user": USER.pw_name, "gateway.group": GROUP}
CAP_NET_BIND_SERVICE, CAP_NET_ADMIN, CAP_NET_RAW, CAP_IPC_LOCK = (1 << n for n in (10, 12, 13, 14))


class Users:
    """Runs commands as other users, in a folder that is everyone's, as /dev/shm is."""

    def __init__(self, folder):
        self.folder = folder
        folder.chmod(0o1777)
        # The build may be in a home that they cannot enter.
        self.dlepctl = shutil.copy(BUILD / "app/dlepctl/dlepctl", folder)
        shutil.copy(BUILD / "lib/libdlepfeed/libdlepfeed.so.1", folder)

    def options(self, user, groups=(), **environment):
        return {"user": user, "group": user, "extra_groups": groups, "text": True, "cwd": "/",
                "env": {"DLEPGW_DIR": self.folder, "LD_LIBRARY_PATH": self.folder, **environment}}

    def run(self, user, *command, **options):
        return subprocess.run(command, capture_output=True, timeout=PATIENCE_S,
                              **self.options(user, **options))

    def ctl(self, user, name, *words, **options):
        return self.run(user, self.dlepctl, "--name", name, *words, **options)


@pytest.fixture
def users(rig):
    if pathlib.Path("/proc/self/uid_map").read_text().split()[2] == "1":
        pytest.skip("this user namespace has one user; run as root")
    return Users(rig.folder)


def credentials(process):
    """For each thread, the fields of its status."""
    return [{name: value.split() for name, _, value in
             (line.partition(":") for line in path.read_text().splitlines())}
            for path in pathlib.Path(f"/proc/{process.pid}/task").glob("*/status")]


def test_no_thread_keeps_root_or_a_way_back_to_it(rig, link, io, users):
    gateway, session = rig.session(link, "--workers", "2", settings=DROPPED)
    needed = CAP_NET_ADMIN | CAP_NET_RAW | CAP_IPC_LOCK if io == "dpdk" else CAP_NET_BIND_SERVICE
    threads = credentials(gateway.process)
    assert len(threads) >= 5
    for thread in threads:
        assert thread["Uid"] == [str(USER.pw_uid)] * 4 and thread["Gid"] == [str(USER.pw_gid)] * 4
        assert "0" not in thread["Groups"] and thread["NoNewPrivs"] == ["1"]
        for kind in "CapPrm", "CapEff", "CapInh", "CapAmb":
            assert int(thread[kind][0], 16) & ~needed == 0
    assert users.run(USER.pw_uid, "/bin/cat", f"/proc/{gateway.process.pid}/environ").returncode
    assert session.up(MAC) == Status.SUCCESS


def test_without_root_it_reconnects_regains_its_port_and_removes_its_files(rig, link, io, users):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, settings=DROPPED)
    modem.session().close()
    modem.session().close()
    gateway.ctl("remove-modem", MODEM)
    modem.close()

    rig.router.ip("link del g0")
    gateway.await_log("g0 is down")
    veth(rig.router, "g0", link.far, FAR_END)
    rig.router.bring_up("g0", ["192.0.2.1/24"] if io == "kernel" else ())
    link.far.bring_up(FAR_END, [f"{MODEM}/24"])
    modem = rig.modem(link)
    rig.responder(link, wire.point(MODEM))
    assert modem.session().up(MAC) == Status.SUCCESS
    modem.close()
    assert gateway.stop() == 0
    assert not gateway.log("error") and not list(rig.folder.glob("dlepgw.*"))


@pytest.mark.dpdk_only
def test_without_root_af_xdp_carries_sessions_and_can_be_started_again(rig, link, users):
    link.disable_offloads()
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, ports=link.arguments("xdp:"), settings=DROPPED,
                          start=False)
    for _ in range(2):
        gateway.start()
        assert all(int(thread["CapPrm"][0], 16) == 0 for thread in credentials(gateway.process))
        session = modem.session()
        gateway.process.terminate()
        session.expect_end(Status.SHUTTING_DOWN)
        assert gateway.wait() == 0


@pytest.mark.kernel_only
@pytest.mark.parametrize("settings", [{"gateway.group": GROUP}, DROPPED], ids=["root", "dropped"])
def test_root_and_the_group_may_use_the_files_and_a_stranger_may_not(rig, link, users, settings):
    gateway, session = rig.session(link, settings=settings)
    session.up(MAC)
    until(gateway.published)
    for words in ["show", "destinations"], ["watch", "--once"]:
        assert MAC in gateway.ctl(*words)
        assert MAC in users.ctl(MEMBER, gateway.name, *words, groups=[GROUP]).stdout
        assert "no permission" in users.ctl(STRANGER, gateway.name, *words).stderr

    feed, own = gateway.feed_path, rig.folder / "own"
    assert users.run(STRANGER, "/bin/sh", "-c", f": > {own}").returncode == 0
    for command in f": >> {feed}", f"rm -f {feed}", f"rm -f {gateway.socket_path}":
        assert users.run(MEMBER, "/bin/sh", "-c", command, groups=[GROUP]).returncode
    assert users.run(STRANGER, "/bin/mv", "-f", own, feed).returncode
    assert gateway.published()


@pytest.mark.kernel_only
def test_roots_consumer_follows_a_gateway_without_root_through_a_kill(rig, link, users):
    gateway = rig.gateway(settings=DROPPED)
    watcher = gateway.watch()
    gateway.stop(signal.SIGKILL)
    watcher.expect("gateway-lost")
    gateway.start()
    watcher.expect("gateway-back")
    assert gateway.stop() == 0
    watcher.through("gateway-stopped")
    assert not list(rig.folder.glob("dlepgw.*"))


@pytest.mark.kernel_only
@pytest.mark.parametrize("user, why", [("no-such-user", "no user"), ("0", "is root")])
def test_a_user_that_it_cannot_become_stops_it_before_it_connects(rig, link, user, why):
    modem = rig.modem(link)
    gateway = rig.gateway("--modem", MODEM, start=False,
                          settings={"gateway.user": user, "limits.modems": 10})
    assert why in gateway.refusal()
    assert not modem.is_called() and not list(rig.folder.glob("dlepgw.*"))


@pytest.mark.kernel_only
def test_a_strangers_gateway_is_not_believed_until_it_is_named(rig, link, users):
    dlepgw = shutil.copy(BUILD / "app/dlepgw/dlepgw", rig.folder)
    with rig.router.entered():
        planted = rig.enter_context(subprocess.Popen(
            ["/usr/bin/setpriv", "--pdeathsig", "KILL", dlepgw, "--io", "kernel", "--interface",
             "g0", "--set", "dlep.discovery=off"], **users.options(STRANGER)))
    rig.callback(planted.kill)
    until(lambda: users.ctl(STRANGER, "dlepgw", "show", "modems").returncode == 0)
    voucher = rig.folder / "dlepgw.dlepgw.feed.owner"
    assert users.run(STRANGER, "/bin/ln", "-s", "/etc/passwd", voucher).returncode == 0
    for words in ["show", "counters"], ["watch", "--once"]:
        refused = users.ctl(0, "dlepgw", *words)
        assert (refused.returncode, refused.stdout) == (1, "")
        assert f"untrusted owner, user {STRANGER}" in refused.stderr
        assert users.ctl(0, "dlepgw", *words, DLEPGW_OWNER=str(STRANGER)).returncode == 0
        assert users.ctl(0, "dlepgw", *words, groups=[STRANGER]).returncode == 0


@pytest.mark.kernel_only
def test_a_symbolic_link_to_a_socket_is_not_followed(rig, link):
    gateway = rig.gateway()
    (rig.folder / "dlepgw.other.sock").symlink_to(gateway.socket_path)
    assert "symbolic link" in gateway.ctl("--name", "other", "show", "modems", code=1)


UP = wire.message(Type.UP, wire.mac(OTHER_MAC))
QUIET = {"dlep.heartbeat-interval": "10m"}


def test_blind_resets_and_data_change_nothing(rig, link):
    gateway, session = rig.session(link, settings=QUIET)
    forger = rig.own(Forger(link, session))
    for ahead in 1, 1000, -1, *range(2**26, 2**32, 2**26):
        forger.segment(RST, ahead)
        forger.segment(SYN, ahead)
        if ahead >= 2**26:
            forger.segment(ACK, ahead, UP)
            forger.segment(ACK, ahead, UP, ttl=254)
            forger.segment(ACK, 0, UP, acknowledged=ahead)
    assert session.up(MAC) == Status.SUCCESS
    assert [row["mac"] for row in gateway.show("destinations")] == [MAC]


@pytest.mark.parametrize("ttl", [255, 254])
def test_data_with_the_right_numbers_is_taken_only_from_the_link(rig, link, ttl):
    """With 255 it is what docs/security.md does not defend, and shows that the forgery is good."""
    gateway, session = rig.session(link, settings=QUIET)
    until(lambda: gateway.watch().state)
    watcher = gateway.watch()
    rig.own(Forger(link, session)).segment(ACK, 0, UP, ttl=ttl)
    watcher.expect("up" if ttl == 255 else "modem-down")
    session.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


@pytest.mark.dpdk_only
def test_forged_arp_does_not_divert_a_session(rig, link):
    gateway, session = rig.session(link, settings=QUIET)
    forger = rig.own(Forger(link, session))
    for operation, target in (1, "192.0.2.1"), (2, "192.0.2.1"), (1, MODEM):
        forger.arp(operation, MODEM, target)
    until(lambda: gateway.counter("net_neighbour_changes_refused") == 3)
    assert session.up(MAC) == Status.SUCCESS
    assert not [frame for frame in forger.capture.frames
                if frame.startswith(FORGED_MAC) and frame[12:14] == b"\x08\x00"]
