"""The CPUs that a run uses, and a description of the machine and the code for its results."""
import os
import platform
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path

from .process import ROOT, Failure, output

REAL_TIME = ["chrt", "--fifo", "1"]


@dataclass(frozen=True)
class Cpus:
    router: int
    fleet: int
    spare: list[int]  # for consumers; without any, they share the fleet's

    @staticmethod
    def allowed() -> "Cpus":
        cpus = sorted(os.sched_getaffinity(0))
        # Two threads of one core would slow each other down.
        others = [cpu for cpu in cpus if _core(cpu) != _core(cpus[-1])] or cpus[:-1] or cpus
        return Cpus(cpus[-1], others[0], [cpu for cpu in others if _core(cpu) != _core(others[0])])


def _read(path: str) -> str:
    with suppress(OSError):
        return Path(path).read_text().strip()
    return ""


def _core(cpu: int) -> str:
    return _read(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list") or str(cpu)


def _ask(*command: str) -> str:
    with suppress(Failure):
        return output(command).strip()
    return "unknown"


def may_use_real_time() -> bool:
    with suppress(Failure):
        output([*REAL_TIME, "true"])
        return True
    return False


def describe() -> dict[str, str]:
    cpus = Cpus.allowed()
    models = [line.partition(":")[2].strip() for line in _read("/proc/cpuinfo").splitlines()
              if line.startswith("model name")]
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    huge_pages = _read("/sys/kernel/mm/transparent_hugepage/enabled")
    return {
        "cpu": models[0] if models else platform.machine(),
        "cpus": str(len(os.sched_getaffinity(0))),
        "placement": f"router on CPU {cpus.router}, generator on CPU {cpus.fleet}"
                     + (", two threads of one core" if _core(cpus.router) == _core(cpus.fleet)
                        else "")
                     + ("" if cpus.spare else "; consumers share the generator's CPU"),
        "memory": f"{memory_bytes / 2**30:.0f} GiB",
        "transparent huge pages": huge_pages.partition("[")[2].partition("]")[0] or "unknown",
        "kernel": platform.release(),
        "dpdk": _ask("pkgconf", "--modversion", "libdpdk"),
        "commit": _ask("git", "-C", str(ROOT), "describe", "--always", "--dirty"),
        "date": datetime.now(timezone.utc).strftime("%Y-%m-%d %H:%M UTC"),
        "load before the run": f"{os.getloadavg()[0]:.2f}",
    }
