"""The Debian package and its unit under systemd, in a QEMU guest."""
import contextlib
import pathlib
import re
import subprocess

import pytest

from rig import MAC, MODEM
from rig.gateway import BUILD
from rig.guest import GuestGateway, Nic
from rig.initramfs import Initramfs
from rig.modem import Modem

pytestmark = [pytest.mark.guest, pytest.mark.thorough]
OVERRIDES = "/run/systemd/system/dlepgw.service.d"
MANUAL = pathlib.Path(__file__).parents[3] / "docs/ports.md"


class Service(GuestGateway):
    # Root is in the unit's group from its next login on.
    client = "/opt/setpriv --reuid 0 --regid 0 --init-groups /bin/dlepctl"

    def __init__(self, guest, device):
        super().__init__(guest)
        self.name = "dlepgw"
        self._since = guest.run("journalctl -n0 --show-cursor").split("cursor: ")[1].strip()
        guest.run(f"""printf '%s\\n' '[port radios]' 'device = {device}' 'address = 192.0.2.1/24' \\
            '[modem {MODEM}]' 'connect = on' >/etc/dlepgw/dlepgw.conf""")

    def systemctl(self, verb):
        return self._guest.attempt(f"systemctl {verb} dlepgw")

    def grant(self, capability):
        self._guest.run(f"""systemctl stop dlepgw; mkdir -p {OVERRIDES}
            printf '%s\\n' '[Service]' AmbientCapabilities={capability} \\
                CapabilityBoundingSet={capability} >{OVERRIDES}/more.conf
            systemctl daemon-reload""")

    def state(self, name):
        return self.systemctl(f"show --value -p {name}")[1].strip()

    def _log_text(self):
        return self._guest.run(f"journalctl -o cat --after-cursor '{self._since}' -t dlepgw")

    def close(self):
        self._guest.run(f"""systemctl stop dlepgw; systemctl reset-failed
            rm -rf {OVERRIDES}; systemctl daemon-reload""")
        print(*self.log(), sep="\n")


@pytest.fixture(scope="module")
def guest(guest_with, tmp_path_factory):
    files, root = Initramfs(), tmp_path_factory.mktemp("package")
    for name in "dlepgw", "libdlepfeed1":
        [package] = BUILD.glob(f"deb/{name}_*.deb")
        subprocess.run(["dpkg-deb", "--extract", package, root], check=True)
    files.copy_all(root.rglob("*"), root)
    listing = subprocess.check_output(["dpkg", "--listfiles", "systemd", "udev"], text=True)
    files.copy_all(line for line in listing.splitlines() if line.startswith("/"))
    files.file("/etc/machine-id", b"5" * 32 + b"\n")
    booted = guest_with("e1000e", files)
    booted.run("until systemctl is-active basic.target; do sleep 1; done")
    return booted


@pytest.fixture
def own():
    with contextlib.ExitStack() as stack:
        yield lambda part: stack.enter_context(contextlib.closing(part))


def test_the_unit_runs_a_nic_once_the_manuals_udev_rule_is_in_force(guest, own):
    nic = own(Nic(guest, "e1000e", [f"{MODEM}/24"]))
    service, modem = own(Service(guest, nic.address)), own(Modem(nic, MODEM))
    assert service.systemctl("start")[0] != 0
    service.await_log("permission denied on /dev/vfio/")
    service.systemctl("stop")

    for command in re.findall(r"(?m)^    (.*(?:udev/rules.d|udevadm).*)$", MANUAL.read_text()):
        guest.run("mkdir -p /etc/udev/rules.d; " + command.replace("sudo ", ""))
    assert service.systemctl("start") == (0, "")
    session = modem.session()
    session.up(MAC)
    service.await_row("destinations", mac=MAC)
    process = service.state("MainPID")
    assert guest.run(f"stat -c %U /proc/{process}").strip() == "dlepgw"
    assert "memfd:seg" in guest.run(f"cat /proc/{process}/maps")  # DPDK's huge pages

    assert service.systemctl("reload") == (0, "")
    session.sync()
    nic.unplug()
    service.await_cause(MODEM)
    nic.plug()
    modem.session().up(MAC)
    assert service.state("MainPID") == process

    service.systemctl("kill -s KILL")
    session = modem.session()
    assert service.state("NRestarts") == "1"
    session.close()
    service.systemctl("stop")
    assert service.state("Result") == "success"


@pytest.mark.parametrize("prefix", ["", "packet:", "xdp:"])
def test_the_unit_runs_a_linux_interface_or_names_the_capability_to_add(guest, own, prefix):
    guest.load("e1000e")
    nic = own(Nic(guest, "e1000e", [f"{MODEM}/24"], driver="e1000e"))
    guest.run("udevadm settle")
    service, modem = own(Service(guest, prefix + nic.linux_interface())), own(Modem(nic, MODEM))
    if prefix == "xdp:" and guest.run("uname -r").startswith("6.1."):
        assert service.systemctl("start")[0] != 0
        service.await_log("only with CAP_PERFMON")
        service.grant("CAP_PERFMON")
    assert service.systemctl("start") == (0, "")
    modem.session().up(MAC)
    service.await_row("destinations", mac=MAC)
