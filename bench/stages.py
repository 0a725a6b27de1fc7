"""Cost by stage: clock samples of the gateway under load, grouped by the library they fall in."""
import re
import shutil
from collections import Counter
from pathlib import Path

from .measure import Figures, Timing, top_rate
from .process import Child, Failure, output, pinned, program, wait_until
from .rig import Setup, running

SAMPLES_PER_S = 5000
STAGES = ["driver", "io", "net", "dlep", "gateway", "table", "damp", "feed", "base", "libc",
          "kernel", "other"]


def _libraries() -> dict[str, str]:
    """The folder under lib/ of each function. Inlined code counts for its caller."""
    listing = output(["nm", "--line-numbers", "--defined-only", program("dlepgw")])
    found = re.findall(r"^\S+ [tT] (\S+)\t.*\blib/(\w+)/", listing, re.MULTILINE)
    return {symbol: library for symbol, library in found if library in STAGES}


def _stage(binary: str, symbol: str, libraries: dict[str, str]) -> str:
    if binary == "dlepgw":
        return libraries.get(symbol, "other")
    for start, stage in (("librte_", "driver"), ("libc.", "libc"), ("[vdso", "libc"),
                         ("[kernel", "kernel")):
        if binary.startswith(start):
            return stage
    return "other"


def _samples(data: Path) -> Counter[str]:
    report = output(["perf", "report", "--input", str(data), "--stdio", "--quiet",
                     "--fields", "sample,dso,symbol"])
    libraries = _libraries()
    samples: Counter[str] = Counter()
    for count, binary, symbol in re.findall(r"^ *(\d+) +(\S+) +\[.\] (\S+)", report, re.MULTILINE):
        samples[_stage(binary, symbol, libraries)] += int(count)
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
        samples = _samples(data)
        rig.verify()
    if not samples:
        raise Failure("perf took no samples; see /proc/sys/kernel/perf_event_paranoid")
    shares = [samples[stage] / samples.total() for stage in STAGES]
    return [{"share_percent": 100 * share, "busy_ns": share * busy_ns} for share in shares]
