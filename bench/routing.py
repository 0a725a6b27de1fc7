"""The routing scenario: what dlep-route does for four routers, against the same without it."""
import json
import os
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import median

from . import controllers
from . import lab as labs
from .lab import Lab, Radio, Streams
from .measure import Figures
from .plan import Case, Plan, Scenario, case
from .process import PATIENCE_S, Child, Failure, wait_until
from .switch import PYTHON, RADIOS

WITH, WITHOUT, STEER = "dlep-route", "without", "dlep-steer"
OSPF, KERNEL_ROUTE = "Down to FRR OSPF's route", "Down to the kernel's route, or the flow"
VOICE = "voice delay at twice the rate, through a fade"
CREDIT, PAUSE = "beyond credit", "after a Pause"
UNDAMPED = {"dampening.enabled": "off"}
FADE_BPS = [2e6, 2e6, 1.6e6, 1.2e6, 0.8e6, 0.5e6, 0.5e6]
MODEM_BUFFER_BYTES = 250_000  # a second's worth, before the fade
WINDOW_BYTES = 65536  # dlepsim's first credit
FRAME_BYTES, TRAILER_BYTES, LEAST_FRAME_BYTES = 1242, 4, 60
VOICE_FRAME_BYTES = 206  # they have a window of their own
FLOOD_BPS = 50e6
IPV6_START_S = 2.5  # by then Linux has made its own link-local routes
# Prints a line once the gateway has published a Pause or a Restart.
PAUSE_WATCHER = """
import dlepfeed
for event in dlepfeed.Feed():
    if event.type in ("synced", "modem-update"):
        print("{}", flush=True)
"""


@contextmanager
def ring(*sections: str) -> Iterator[Lab]:
    with ExitStack() as stack:
        yield Lab(stack, sections)


def _times(times_ns: list[int]) -> Figures:
    return {"p50_us": median(times_ns) / 1e3, "max_us": max(times_ns) / 1e3,
            "samples": len(times_ns)}


def _order(modem: Child, command: str) -> Callable[[], int]:
    """Gives the time at which dlepsim came to the command, which is up to 5 ms after now."""
    modem.send(f"report\n{command}\n")
    return lambda: int(modem.receive()["time_ns"])


def _failovers(lab: Lab, radios: list[Radio], samples: int, rest_s: float,
               *subnets: str) -> Figures:
    """From the modem's Down until `ip monitor` shows router 1's new route to router 4."""
    first, address, times = lab.routers[1], lab.routers[4].address, []
    with first.watching() as monitor:
        for _ in range(samples):
            time.sleep(rest_s)
            starts = [_order(radio.modem, f"down {radio.far.router_mac}") for radio in radios]
            end_ns = monitor.await_change(address, first.radios[3])
            times.append(end_ns - min(start() for start in starts))
            for radio in radios:
                radio.up(*subnets)
            monitor.await_change(address, first.radios[2])
    return _times(times)


def ospf(samples: int) -> Figures:
    with ring(labs.FRR_OSPF) as lab:
        lab.start(UNDAMPED).up().await_best_paths()
        return _failovers(lab, [lab.routers[1].radios[2], lab.routers[2].radios[1]], samples, 1.5)


def ospf_alone() -> Figures:
    """The same timers and costs on the radio interfaces, and a hop that falls silent."""
    with ring(labs.FRR_OSPF) as lab:
        template = lab.files["dlep-route.conf"].split("ospfd-template = ")[1].split("\n")[0]
        for router in lab.routers.values():
            (router.folder / "frr.conf").write_text(lab.files["frr.conf"] + "".join(
                f"interface {radio.interface}\n" + template.replace(",", "\n")
                + f"\nip ospf cost {62 if 3 in (router.number, number) else 23}\nexit\n"
                for number, radio in router.radios.items()))
            router.start_daemons()
        lab.await_best_paths()
        first, address = lab.routers[1], lab.routers[4].address
        with first.watching() as monitor:
            first.radios[2].set_silent(True)
            start_ns = time.monotonic_ns()
            return _times([monitor.await_change(address, first.radios[3]) - start_ns])


def kernel(samples: int) -> Figures:
    with ring(labs.KERNEL_ROUTES) as lab:
        lab.start(UNDAMPED, {"routes.hold": "0"}).report_subnets()
        address = lab.routers[4].address
        lab.routers[1].await_path(address, 2)
        return _failovers(lab, [lab.routers[1].radios[2]], samples, controllers.IDLE_S,
                          f"{address}/32")


def flow(samples: int) -> Figures:
    """dlep-steer's side of that comparison, timed in the same way."""
    times = []
    with controllers.steered(UNDAMPED, "--dlep-hold=0") as (rig, switch), subprocess.Popen(
            switch.ofctl_command("monitor", f"watch:dl_dst={controllers.MAC}"),
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, bufsize=0) as monitor:
        try:
            for _ in range(samples):
                controllers._await_flow(monitor, RADIOS[0])
                time.sleep(controllers.IDLE_S)
                start = _order(rig.fleet, f"down {controllers.MAC}")
                times.append(controllers._await_flow(monitor, RADIOS[1]) - start())
                rig.tell(f"up {controllers.MAC} {controllers.GOOD}")
        finally:
            monitor.terminate()
    return _times(times)


def modem_loss(routes: int, samples: int) -> Figures:
    """Each route is a destination of its own, so it has a neighbour entry to remove as well."""
    with ring(labs.KERNEL_ROUTES) as lab:
        lab.start({"limits.destinations-per-modem": str(2 * routes), **UNDAMPED,
                   "dlep.reconnect-min": "100ms"})
        router, times = lab.routers[1], []
        radio = router.radios[2]
        statistics = Path(f"/proc/{router.pid}/net/rt6_stats")

        def await_count(wanted: int) -> None:
            if not wait_until(lambda: count() - others == wanted, PATIENCE_S, 0.002):
                raise Failure(f"Linux has {count() - others:,} routes, and not {wanted:,}")

        def count() -> int:
            return int(statistics.read_text().split()[3], 16)

        time.sleep(IPV6_START_S)
        others = count()
        for _ in range(samples):
            radio.stop("dlepsim")
            # One of them has the router's own MAC, and is refused.
            radio.start_modem(f"--destinations={routes + 1}", "--subnets=1", "--rate=0")
            await_count(routes)
            time.sleep(0.5)
            start = _order(radio.modem, "reboot 10m")
            await_count(0)
            times.append(time.monotonic_ns() - start())
            router.await_that(lambda: json.loads(router.ip("neighbour show nud permanent")) == [],
                              "the neighbour entries to go")
        if json.loads(router.ip("route show table all proto 175")):
            raise Failure("routes are left over")
        return _times(times)


def voice(is_shaped: bool, step_s: float) -> Figures:
    """The modem queues first in, first out. It reports each step of the fade as it happens."""
    with ring(labs.SHAPING) as lab:
        lab.start(route={"shaping.enabled": "on" if is_shaped else "off"}).up()
        radio = lab.routers[1].radios[2]
        streams = Streams(radio.router, radio.far.router, radio.far.router_address)
        sent = 0
        for number, rate_bps in enumerate([FADE_BPS[0], *FADE_BPS]):
            radio.set_air_rate(rate_bps, MODEM_BUFFER_BYTES)
            radio.tell("update", f"cdrt={rate_bps:.0f}")
            if number == 0:
                time.sleep(step_s)
                continue
            streams.begin(step_s, 2 * rate_bps)
            sent += streams.end()["voice"]
        time.sleep(step_s if is_shaped else 8 * MODEM_BUFFER_BYTES / FADE_BPS[-1] + step_s)
        arrived = streams.arrivals()
        return {"p50_us": arrived["p50_us"], "max_us": arrived["max_us"], "samples": sent,
                "frames_lost": sent - arrived["voice"]}


@contextmanager
def _gated(extension: str) -> Iterator[tuple[Radio, Streams]]:
    with ring(labs.SHAPING, labs.FLOW_CONTROL) as lab:
        lab.start(modem=[f"--extensions={extension}"])
        radio = lab.routers[1].radios[2]
        radio.start("capture", *labs.STREAMS, "capture", radio.far.router_mac).receive()
        lab.up()
        radio.router.await_that(lambda: {row["by"] for row in radio.router.show("shaping")}
                                == {"gate"}, "the gate")
        yield radio, Streams(radio.router, radio.far.router, radio.far.router_address)


def _captured(radio: Radio) -> list[int]:
    """The bytes on the wire of each frame that has reached the modem since the last call."""
    radio.children["capture"].send("\n")
    return [max(length, LEAST_FRAME_BYTES) + TRAILER_BYTES
            for length in radio.children["capture"].receive()["lengths"]]


def credit() -> Figures:
    """The modem is frozen, so that it grants nothing beyond its first windows."""
    with _gated("diffserv-credit") as (radio, streams):
        radio.modem.signal(signal.SIGSTOP)
        streams.begin(0.5, FLOOD_BPS)
        streams.end()
        sizes = [size for size in _captured(radio) if size != VOICE_FRAME_BYTES]
        if sum(sizes) < WINDOW_BYTES - FRAME_BYTES - TRAILER_BYTES:
            raise Failure(f"only {sum(sizes):,} bytes of the window were used")
        return {"excess_frames": max(0, sum(sizes) - WINDOW_BYTES) / FRAME_BYTES,
                "samples": len(sizes)}


def pause(samples: int) -> Figures:
    """The most frames that reached the modem while a Pause was on the feed.

    The worst case is that it gets there while dlep-route is in the midst of sending. Freezing
    dlep-route until then brings that about, and makes it certain which frames came later.
    """
    with _gated("pause") as (radio, streams):
        watcher = radio.router.start("watcher", *PYTHON, "-c", PAUSE_WATCHER)
        route, counts = radio.router.children["dlep-route"], []
        watcher.receive()
        for _ in range(samples):
            streams.begin(0.1, FLOOD_BPS)
            time.sleep(0.05)
            route.signal(signal.SIGSTOP)
            os.waitpid(route.pid, os.WUNTRACED)
            radio.modem.send("pause\n")
            watcher.receive()
            if not _captured(radio):
                raise Failure("no traffic flowed before a Pause")
            route.signal(signal.SIGCONT)
            streams.begin(0.05, FLOOD_BPS)
            streams.end()
            streams.end()
            counts.append(len(_captured(radio)))
            radio.modem.send("restart\n")
            watcher.receive()
        return {"excess_frames": max(counts), "samples": samples}


def loss_point(routes: int) -> str:
    return f"losing a modem with {routes:,} routes"


def routing(plan: Plan) -> Scenario:
    samples = plan.pick(100, 5)
    cases: list[Case] = [
        case(WITH, OSPF, partial(ospf, plan.pick(11, 3))),
        *([] if plan.quick else [case(WITHOUT, OSPF, ospf_alone)]),
        case(WITH, KERNEL_ROUTE, partial(kernel, samples)),
        case(STEER, KERNEL_ROUTE, partial(flow, samples)),
        *(case(WITH, loss_point(routes), partial(modem_loss, routes, plan.pick(5, 1)))
          for routes in ([10_000] if plan.quick else [10_000, 100_000])),
        *(case(series, VOICE, partial(voice, series == WITH, 0.3 if plan.quick else 1))
          for series in (WITH, WITHOUT)),
        case(WITH, CREDIT, credit),
        case(WITH, PAUSE, partial(pause, plan.pick(50, 5))),
    ]
    return Scenario("Four routers in a ring, with the routing guide's configurations", "measure",
                    ["samples", "p50_us", "max_us", "frames_lost", "excess_frames"], cases,
                    repeated=False, plotted="p50_us", loads=[])
