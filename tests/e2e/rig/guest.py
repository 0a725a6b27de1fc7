"""A QEMU guest under software emulation, with an IOMMU, huge pages and NICs that tests plug in.

A NIC's cable is a tap in a namespace of its own, so a Nic serves modems as a Link does. The guest
has no other network. Commands reach it over a serial port.
"""
import base64
import contextlib
import functools
import itertools
import json
import pathlib
import shlex
import shutil
import socket
import subprocess

from .gateway import BUILD, DEFAULTS, Gateway
from .initramfs import PARTS, Initramfs, kernel
from .network import FAR_END, Namespace
from .waiting import until

BOOT_S = 300  # reached only by a test that fails
SLOTS = 2
ASK_RESET = "/opt/ask_reset.so"
HUGE_PAGES = 200
VIRTIO = {"driver": "virtio-net-pci", "disable-legacy": "on", "iommu_platform": True}
MODELS = {
    "virtio": VIRTIO,
    "virtio-rss": {**VIRTIO, "mq": True, "rss": True, "vectors": 40},
    **{name: {"driver": name} for name in ("e1000", "e1000e", "igb", "vmxnet3", "rtl8139")},
}
VIRTIO_RSS_QUEUES = 16
DPDK_DRIVERS = ("bus_pci", "bus_vdev", "mempool_ring", "net_af_packet", "net_e1000", "net_virtio",
                "net_vmxnet3")
MODULES = ("vfio_iommu_type1", "vfio-pci", "uio_pci_generic", "igb", "e1000e", "virtio_pci",
           "virtio_net")
# no_timer_check: Linux panics if a busy host delays its first timer interrupts. The default size of
# a huge page is not the one that is reserved, which the gateway must find all the same.
KERNEL_OPTIONS = ("console=ttyS0 quiet panic=-1 no_timer_check tsc=reliable mitigations=off "
                  "cryptomgr.notests intel_iommu=on iommu=pt default_hugepagesz=1G "
                  f"hugepagesz=2M hugepages={HUGE_PAGES}")
# Each request and each answer is one line: base64, and for an answer then the exit status.
INIT = b"""#!/bin/busybox sh
if [ $# = 0 ]; then # systemd cannot confine a service while the root is the kernel's own
    /bin/busybox mount -o bind / /root && cd /root && /bin/busybox mount -o move . /
    exec /bin/busybox chroot . /init moved
fi
/bin/busybox --install -s /bin
export PATH=/bin:/sbin
chmod 755 /; chmod 1777 /tmp /var/tmp
mount -t proc proc /proc; mount -t sysfs sysfs /sys; mount -t devtmpfs dev /dev
mkdir /dev/shm; mount -t tmpfs shm /dev/shm
serve() {
    stty raw -echo
    echo " 0"
    while read -r request; do
        sh -ec "$(echo "$request" | base64 -d)" </dev/null >/answer 2>&1
        status=$?
        echo "$(base64 -w0 /answer) $status"
    done
}
[ -x /lib/systemd/systemd ] || serve <>/dev/ttyS1 >&0
serve <>/dev/ttyS1 >&0 &
exec /lib/systemd/systemd --unit=basic.target
"""


@functools.cache
def qemu_with(model):
    """The command of a QEMU that has this device, or None."""
    own = PARTS / "qemu/usr"
    libraries = own / "lib/x86_64-linux-gnu"
    for command in (["qemu-system-x86_64"],
                    ["env", f"LD_LIBRARY_PATH={libraries}", f"QEMU_MODULE_DIR={libraries}/qemu",
                     f"{own}/bin/qemu-system-x86_64", "-L", f"{own}/share/qemu",
                     "-L", f"{own}/share/seabios", "-L", "/usr/share/seabios"]):
        trial = subprocess.run(["env", *command, "-device", f"{model},help"], capture_output=True)
        if b"netdev=" in trial.stdout:
            return command
    return None


def built_programs(folder):
    """A file system with the gateway of the build."""
    files = Initramfs()
    subprocess.run(["cc", "-shared", "-fPIC", "-o", folder / "ask_reset.so",
                    pathlib.Path(__file__).with_name("ask_reset.c")], check=True)
    files.copy(folder / "ask_reset.so", ASK_RESET)
    for name in "dlepgw", "dlepctl":
        files.copy(BUILD / "app" / name / name, f"/bin/{name}")
    return files


class Guest(contextlib.ExitStack):
    def __init__(self, qemu, files, folder):
        super().__init__()
        self._numbers = itertools.count()
        self.free_slots = list(range(SLOTS))
        self.console = folder / "console"
        self._modules = {name: files.module(name) for name in MODULES}
        self._add_system(files)
        files.write(folder / "initramfs")
        try:
            self._boot(qemu, folder / "initramfs")
        except BaseException:
            self.close()
            raise
        finally:
            (folder / "initramfs").unlink()

    @staticmethod
    def _add_system(files):
        files.file("/init", INIT)
        files.file("/etc/passwd", b"root:x:0:0::/:/bin/sh\nnobody:x:65534:65534::/:/bin/sh\n")
        files.file("/etc/group", b"root:x:0:\nnogroup:x:65534:\n")
        files.copy(next(PARTS.glob("linux/**/bin/busybox")), "/bin/busybox")
        for name in "ip", "setpriv":  # busybox's do too little, and its shell prefers them
            files.copy(shutil.which(name), f"/opt/{name}")
        for name in "dev", "proc", "root", "run", "sys", "tmp", "var/tmp":
            files.directory(name)
        files.link("/var/run", "/run")
        for name in DPDK_DRIVERS:
            files.dpdk_driver(name)

    def _boot(self, qemu, initramfs):
        self.namespace = self.enter_context(contextlib.closing(Namespace()))
        (shell, shell_end), (monitor, monitor_end) = socket.socketpair(), socket.socketpair()
        command = [
            "setpriv", "--pdeathsig", "KILL", *qemu, "-nodefaults", "-display", "none",
            "-no-reboot", "-machine", "q35,accel=tcg", "-cpu", "max", "-smp", "2", "-m", "1536",
            "-device", "intel-iommu,intremap=on",
            "-kernel", kernel(), "-initrd", initramfs, "-append", KERNEL_OPTIONS,
            "-serial", f"file:{self.console}",
            "-chardev", f"socket,id=shell,fd={shell_end.fileno()}", "-serial", "chardev:shell",
            "-chardev", f"socket,id=qmp,fd={monitor_end.fileno()}", "-mon", "qmp,mode=control"]
        for slot in range(SLOTS):
            command += ["-device", f"pcie-root-port,id=slot{slot},chassis={slot + 1},io-reserve=4K,"
                                   "mem-reserve=4M,pref64-reserve=4M"]
        with self.namespace.entered(), shell_end, monitor_end:
            process = self.enter_context(subprocess.Popen(
                command, stdin=subprocess.DEVNULL,
                pass_fds=[shell_end.fileno(), monitor_end.fileno()]))
        self.callback(process.kill)
        for each in shell, monitor:
            self.enter_context(each).settimeout(BOOT_S)
        self._shell = self.enter_context(shell.makefile("rw"))
        self._monitor = self.enter_context(monitor.makefile("rw"))
        self._answer()
        self.qmp("qmp_capabilities")
        self.load("vfio_iommu_type1", "vfio-pci")
        self.run("echo 0 >/sys/bus/pci/drivers_autoprobe")

    def _answer(self):
        line = self._shell.readline()
        assert line, f"the guest has ended:\n{self.console.read_text(errors='replace')}"
        output, status = line.split(" ")
        return int(status), base64.b64decode(output).decode(errors="replace")

    def attempt(self, script):
        """Runs it with `sh -e`, and returns its exit status and its output."""
        print(base64.b64encode(script.encode()).decode(), file=self._shell, flush=True)
        return self._answer()

    def run(self, script):
        status, output = self.attempt(script)
        assert status == 0, f"{script}: {output}"
        return output

    def has(self, path):
        return self.attempt(f"test -e {path}")[0] == 0

    def load(self, *modules):
        for path in dict.fromkeys(path for name in modules for path in self._modules[name]):
            name = pathlib.PurePath(path).stem.replace("-", "_")
            self.run(f"[ -e /sys/module/{name}/initstate ] || insmod {path}")

    def set_huge_pages(self, count):
        self.run(f"echo {count} >/sys/kernel/mm/hugepages/hugepages-2048kB/nr_hugepages")

    def bind(self, address, driver):
        """None leaves the device without a driver. It waits while a process holds the device."""
        device = f"/sys/bus/pci/devices/{address}"
        self.run(f"[ ! -e {device}/driver ] || echo {address} >{device}/driver/unbind")
        if driver:
            self.run(f"echo {driver} >{device}/driver_override\n"
                     f"echo {address} >/sys/bus/pci/drivers/{driver}/bind")

    def qmp(self, command, arguments=None):
        print(json.dumps({"execute": command, "arguments": arguments or {}}), file=self._monitor,
              flush=True)
        while "return" not in (reply := json.loads(self._monitor.readline())):
            assert "error" not in reply, f"{command}: {reply}"
        return reply["return"]

    def new_name(self, prefix):
        return f"{prefix}{next(self._numbers)}"


class Nic:
    """A NIC of one of MODELS in a free slot, with modems' addresses at the far end of its cable."""

    def __init__(self, guest, model, modems, driver="vfio-pci"):
        self._guest, self._model, self._driver = guest, model, driver
        self._slot = guest.free_slots.pop(0)
        self._id = guest.new_name("cable")
        self.address = f"0000:{self._slot + 1:02x}:00.0"
        self.sysfs = f"/sys/bus/pci/devices/{self.address}"
        self.far = Namespace()
        queues = {"queues": VIRTIO_RSS_QUEUES} if model == "virtio-rss" else {}
        guest.qmp("netdev_add", {"type": "tap", "id": self._id, "ifname": self._id, "script": "no",
                                 "downscript": "no", **queues})
        guest.namespace.ip(f"link set {self._id} netns {self.far.path} name {FAR_END}")
        self.far.bring_up(FAR_END, modems)
        self.plug()
        self.far.await_ready(FAR_END)

    def plug(self):
        self._guest.qmp("device_add", {
            **MODELS[self._model], "id": f"{self._id}-nic", "netdev": self._id, "romfile": "",
            "bus": f"slot{self._slot}", "mac": f"52:54:00:00:00:{self._slot + 1:02x}"})
        until(lambda: self._guest.has(f"{self.sysfs}/iommu_group"), "Linux to find the NIC")
        self._guest.bind(self.address, self._driver)

    def unplug(self):
        """Returns once Linux has let the device go, which it does only after the gateway has."""
        self._guest.qmp("device_del", {"id": f"{self._id}-nic"})
        until(lambda: f"{self._id}-nic" not in str(
            self._guest.qmp("qom-list", {"path": "/machine/peripheral"})), "the NIC to go")

    def linux_interface(self):
        """Brings up the interface that a Linux driver has made of it, and returns its name."""
        path = self._guest.run(f"find {self.sysfs}/ -maxdepth 3 -path '*/net/*' -prune")
        name = pathlib.PurePath(path.strip()).name
        self._guest.run(f"/opt/ip link set {name} up")
        return name

    def set_carrier(self, on):
        self._guest.qmp("set_link", {"name": f"{self._id}-nic", "up": on})

    def close(self):
        self.unplug()
        self._guest.qmp("netdev_del", {"id": self._id})
        self.far.close()
        self._guest.free_slots = sorted([*self._guest.free_slots, self._slot])


class GuestGateway(Gateway):
    """dlepgw in a guest. Of a Gateway's ways to look into it, it lacks only `watch`."""

    client = "dlepctl"

    def __init__(self, guest, arguments=(), settings=None, wrapper=""):
        self._guest = guest
        self.name = guest.new_name("gw")
        self._files = f"/tmp/{self.name}"
        self._running = False
        sets = [f"--set={key}={value}" for key, value in {**DEFAULTS, **(settings or {})}.items()]
        words = ["/bin/dlepgw", "--name", self.name, *sets, *arguments]
        self._command = f"{wrapper} {shlex.join(words)}"

    def launch(self):
        files = self._files
        self._guest.run(f"""rm -f {files}.*; touch {files}.log
            (set +e; {self._command} >{files}.log 2>&1 & echo $! >{files}.pid
             wait $!; echo $? >{files}.end; mv {files}.end {files}.status) >/dev/null 2>&1 &""")
        self._running = True

    def _has_ended(self):
        return self._guest.has(f"{self._files}.status")

    def start(self):
        self.launch()
        until(lambda: self.log("ready") or self._has_ended(), "the gateway")
        self._running = not self._has_ended()
        assert self._running, self.log()
        return self

    def wait(self):
        until(self._has_ended, "the gateway to end")
        self._running = False
        return int(self._guest.run(f"cat {self._files}.status"))

    def stop(self, how="TERM"):
        self._guest.attempt(f"kill -{how} $(cat {self._files}.pid)")
        return self.wait()

    def close(self):
        try:
            assert not self._running or self.stop() == 0
        finally:
            if self._running:
                self.stop("KILL")
            print(self._command, *self.log(), sep="\n")

    def _log_text(self):
        return self._guest.run(f"cat {self._files}.log")

    def log(self, *parts):
        lines = self._log_text().splitlines()
        return [line for line in lines if all(part in line for part in parts)]

    def ctl(self, *words):
        return self._guest.run(f"{self.client} --name {self.name} {shlex.join(words)}")
