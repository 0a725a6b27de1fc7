"""Cost by stage: clock samples of the gateway under load, grouped by the library they fall in."""
import re
import shutil
from collections import Counter
from pathlib import Path

from .measure import Figures, Timing, top_rate
from .process import Child, Failure, output, pinned, program, wait_until
from .rig import Setup, running

SAMPLES_PER_S = 5000
STAGES = ["driver", "io", "net", "dlep", "gateway", "links", "table", "damp", "feed", "libc",
          "kernel", "other"]
PARTS = {"modules": "gateway"}
OUTSIDE = {"librte_": "driver", "libc.": "libc", "[vdso": "libc", "[kernel": "kernel"}


def _load_address(pid: int) -> int:
    lines = Path(f"/proc/{pid}/maps").read_text().splitlines()
    return next(int(line.partition("-")[0], 16) for line in lines if line.endswith("/dlepgw"))


def _libraries(offsets: list[int]) -> list[str]:
    """Inlined code counts for the library that it comes from, and lib/base's for its caller."""
    listing = output(["addr2line", "--addresses", "--inlines", "--exe", program("dlepgw")],
                     "".join(f"{offset:x}\n" for offset in offsets))
    stacks = re.split(r"^0x\w+$", listing, flags=re.MULTILINE)[1:]
    folders = [re.findall(r"\.\./lib/(\w+)/", stack) for stack in stacks]
    return [next((name for name in (PARTS.get(each, each) for each in names) if name in STAGES),
                 "other") for names in folders]


def _samples(data: Path, load_address: int) -> Counter[str]:
    script = output(["perf", "script", "--input", str(data), "--fields", "ip,dso"])
    samples: Counter[str] = Counter()
    offsets: Counter[int] = Counter()
    for address, path in re.findall(r"^ *(\w+) \((.*)\)$", script, re.MULTILINE):
        name = Path(path).name
        if name == "dlepgw":
            offsets[int(address, 16) - load_address] += 1
        else:
            samples[next((stage for start, stage in OUTSIDE.items() if name.startswith(start)),
                         "other")] += 1
    for library, count in zip(_libraries(list(offsets)), offsets.values(), strict=True):
        samples[library] += count
    return samples


def cost_by_stage(setup: Setup, timing: Timing) -> list[Figures]:
    """The worker sleeps when it has no input, so that waiting for the generator costs little."""
    if not shutil.which("perf"):
        raise Failure("perf is not installed (Debian's linux-perf)")
    with running(timing.apply(setup)) as rig:
        data = rig.folder / "perf.data"
        perf = Child("perf", ["perf", "record", "--event", "cpu-clock", "--no-buildid", "--freq",
                              str(SAMPLES_PER_S), "--pid", str(rig.router.pid), "--output",
                              str(data)], rig.folder, pinned([rig.cpus.fleet]), talks=False)
        try:
            wait_until(lambda: data.exists() and data.stat().st_size > 0, 5)
            perf.check_alive()
            busy_ns = top_rate(rig, timing.load_s)["busy_ns"]
        finally:
            perf.stop()
        samples = _samples(data, _load_address(rig.router.pid))
        rig.verify()
    if not samples:
        raise Failure("perf took no samples; see /proc/sys/kernel/perf_event_paranoid")
    shares = [samples[stage] / samples.total() for stage in STAGES]
    return [{"share_percent": 100 * share, "busy_ns": share * busy_ns} for share in shares]
