"""The routing scenario: what dlep-route does for four routers, against the same without it."""
import json
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import median

from . import controllers
from . import lab as labs
from .lab import Lab, Radio, Streams
from .measure import Figures
from .plan import Case, Plan, Scenario, case
from .process import PATIENCE_S, Failure, wait_until
from .switch import PYTHON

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
# Prints the time at which the gateway published each Pause, and each Restart.
PAUSE_WATCHER = """
import dlepfeed
for event in dlepfeed.Feed():
    if event.type in ("synced", "modem-update"):
        print('{"time_ns": %d}' % event.time_ns, flush=True)
"""


@contextmanager
def ring(section: str) -> Iterator[Lab]:
    with ExitStack() as stack:
        yield Lab(stack, [section])


def _times(times_ns: list[int]) -> Figures:
    return {"p50_us": median(times_ns) / 1e3, "max_us": max(times_ns) / 1e3,
            "samples": len(times_ns)}


def _failovers(lab: Lab, samples: int, rest_s: float, *subnets: str) -> Figures:
    """From the command to dlepsim until `ip monitor` shows router 1's new route to router 4."""
    first, last = lab.routers[1], lab.routers[4]
    radio, times = first.radios[2], []
    with first.watching(last.address) as await_change:
        for _ in range(samples):
            time.sleep(rest_s)
            start_ns = time.monotonic_ns()
            radio.tell("down")
            radio.far.tell("down")
            times.append(await_change(first.radios[3]) - start_ns)
            radio.up(*subnets)
            radio.far.up()
            await_change(radio)
    return _times(times)


def ospf(samples: int) -> Figures:
    with ring(labs.FRR_OSPF) as lab:
        lab.start(UNDAMPED).up().await_best_paths()
        return _failovers(lab, samples, 1.5)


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
        first = lab.routers[1]
        with first.watching(lab.routers[4].address) as await_change:
            first.radios[2].set_silent(True)
            start_ns = time.monotonic_ns()
            return _times([await_change(first.radios[3]) - start_ns])


def kernel(samples: int) -> Figures:
    with ring(labs.KERNEL_ROUTES) as lab:
        lab.start(UNDAMPED, {"routes.hold": "0"}).report_subnets()
        address = lab.routers[4].address
        lab.routers[1].await_path(address, 2)
        return _failovers(lab, samples, controllers.IDLE_S, f"{address}/32")


def modem_loss(routes: int, samples: int) -> Figures:
    """Each route is a destination of its own, so it has a neighbour entry to remove as well."""
    with ring(labs.KERNEL_ROUTES) as lab:
        lab.start({"limits.destinations-per-modem": str(routes + 1), **UNDAMPED,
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
            radio.start_modem(f"--destinations={routes}", "--subnets=1", "--rate=0")
            await_count(routes)
            time.sleep(0.5)
            start_ns = time.monotonic_ns()
            radio.modem.send("reboot 10m\n")
            await_count(0)
            times.append(time.monotonic_ns() - start_ns)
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
    with ring(labs.FLOW_CONTROL) as lab:
        lab.start(modem=[f"--extensions={extension}"])
        radio = lab.routers[1].radios[2]
        radio.start("capture", *labs.STREAMS, "capture", radio.far.router_mac).receive()
        lab.up()
        radio.router.await_that(lambda: {row["by"] for row in radio.router.show("shaping")}
                                == {"gate"}, "the gate")
        yield radio, Streams(radio.router, radio.far.router, radio.far.router_address)


def _captured(radio: Radio) -> list[tuple[int, int]]:
    """The time and the bytes on the wire of each frame that has reached the modem."""
    radio.children["capture"].send("\n")
    return [(time_ns, max(length, LEAST_FRAME_BYTES) + TRAILER_BYTES)
            for time_ns, length in radio.children["capture"].receive()["frames"]]


def credit() -> Figures:
    """The modem is frozen, so that it grants nothing beyond its first windows."""
    with _gated("diffserv-credit") as (radio, streams):
        radio.modem.signal(signal.SIGSTOP)
        streams.begin(0.5, FLOOD_BPS)
        streams.end()
        sizes = [size for _, size in _captured(radio) if size != VOICE_FRAME_BYTES]
        if sum(sizes) < WINDOW_BYTES - FRAME_BYTES - TRAILER_BYTES:
            raise Failure(f"only {sum(sizes):,} bytes of the window were used")
        return {"excess_frames": max(0, sum(sizes) - WINDOW_BYTES) / FRAME_BYTES,
                "samples": len(sizes)}


def pause(samples: int) -> Figures:
    """The most frames that reached the modem between a Pause's publication and its Restart's."""
    with _gated("pause") as (radio, streams):
        watcher = radio.router.start("watcher", *PYTHON, "-c", PAUSE_WATCHER)
        watcher.receive()
        spans = []
        streams.begin(samples * 0.1 + 0.3, FLOOD_BPS)
        for _ in range(samples):
            radio.modem.send("wait 50ms\npause\nwait 50ms\nrestart\n")
            spans.append((watcher.receive()["time_ns"], watcher.receive()["time_ns"]))
        streams.end()
        times = [time_ns for time_ns, _ in _captured(radio)]
        if not all(any(0 < start - time_ns < 2e7 for time_ns in times) for start, _ in spans[1:]):
            raise Failure("no traffic flowed before a Pause")
        return {"excess_frames": max(sum(start < time_ns < end for time_ns in times)
                                     for start, end in spans), "samples": samples}


def loss_point(routes: int) -> str:
    return f"losing a modem with {routes:,} routes"


def routing(plan: Plan) -> Scenario:
    samples = plan.pick(100, 5)
    cases: list[Case] = [
        case(WITH, OSPF, partial(ospf, plan.pick(11, 3))),
        *([] if plan.quick else [case(WITHOUT, OSPF, ospf_alone)]),
        case(WITH, KERNEL_ROUTE, partial(kernel, samples)),
        case(STEER, KERNEL_ROUTE, lambda: controllers.failover(samples)[0]),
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
