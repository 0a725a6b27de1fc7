"""Plots what a controller sees of one flapping link: python3 -m bench.dampening > FILE.svg"""
import math
import random
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from . import network
from .plot import COLOURS, GREY, _line, _text
from .process import Child, program, wait_until

MAC = "02:00:00:00:01:01"
SECONDS, TOP_MBPS = 45, 60
WIDTH, LEFT, RIGHT, PANEL, PLOT = 760, 64, 736, 190, 120
RUNS = {"Dampening and hysteresis off": ["dampening.enabled=off", "hysteresis.enabled=off"],
        "With the defaults": []}

Trace = list[tuple[float, float]]  # seconds and Mb/s; zero is down


def scenario() -> str:
    """It jitters throughout, fades from second 5, flaps from second 10, and recovers at 18."""
    noise = random.Random(1)
    lines, was_up = [], False
    for tenth in range(SECONDS * 10):
        second = tenth / 10
        level = 50 - 30 * math.exp(-((second - 14) / 6) ** 4)
        up = not (10 <= second < 18 and tenth % 10 < 5)
        rate = f"cdrr={level * noise.uniform(0.96, 1.04):.3f}M"
        if up:
            lines.append(f"{'update' if was_up else 'up'} {MAC} {rate}")
        elif was_up:
            lines.append(f"down {MAC}")
        lines.append("wait 100ms")
        was_up = up
    return "\n".join(lines)


def record(settings: list[str]) -> Trace:
    trace: Trace = []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dlepgw-")))
        router, fleet = network.memif(folder)
        (folder / "scenario").write_text(scenario())

        def start(name: str, *arguments: str) -> Child:
            child = Child(name, [program(name), *arguments], folder,
                          ["env", f"DLEPGW_DIR={folder}"])
            stack.callback(child.stop)
            return child

        gateway = start("dlepgw", *router.arguments, *(f"--set={each}" for each in settings))
        if not wait_until(lambda: "ready" in gateway.log.read_text(), 30):
            raise gateway.failure("did not start")
        watcher = start("dlepctl", "watch", "--json")
        watcher.receive()
        start("dlepsim", *fleet.arguments, "--progress=0", f"--scenario={folder}/scenario")
        while (event := watcher.receive())["event"] != "modem-down":
            if event["event"] in ("up", "update", "down"):
                rate = 0 if event["event"] == "down" else event["metrics"]["cdrr"]
                trace.append((time.monotonic(), rate / 1e6))
    return [(at - trace[0][0], rate) for at, rate in trace[:-1] if at - trace[0][0] < SECONDS]


def panel(number: int, title: str, trace: Trace) -> list[str]:
    bottom = number * PANEL + 36 + PLOT

    def x(second: float) -> float:
        return LEFT + (RIGHT - LEFT) * second / SECONDS

    def y(mbps: float) -> float:
        return bottom - PLOT * mbps / TOP_MBPS

    downs = sum(rate == 0 for _, rate in trace)
    parts = [_text(LEFT, y(TOP_MBPS) - 12, f"{title}: {len(trace)} events, {downs} of them Downs",
                   "start", 14)]
    for mbps in range(0, TOP_MBPS + 1, 20):
        parts += [_line(LEFT, y(mbps), RIGHT, y(mbps), "#ddd"),
                  _text(LEFT - 6, y(mbps) + 4, f"{mbps} Mb/s" if mbps else "down", "end", 11, GREY)]
    parts += [_text(x(second), bottom + 18, f"{second} s", size=11, colour=GREY)
              for second in range(0, SECONDS + 1, 5)]
    steps = "".join(f"H{x(at):.1f}V{y(rate):.1f}" for at, rate in trace)
    return [*parts, f'<path d="M{LEFT} {bottom}{steps}H{RIGHT}" fill="none" '
                    f'stroke="{COLOURS[1 - number]}" stroke-width="1.5"/>']


def main() -> None:
    with ThreadPoolExecutor(len(RUNS)) as pool:
        traces = list(pool.map(record, RUNS.values()))
    print(f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{PANEL * len(RUNS)}" '
          'font-family="sans-serif">\n<rect width="100%" height="100%" fill="#fff"/>')
    for number, (title, trace) in enumerate(zip(RUNS, traces)):
        print("\n".join(panel(number, title, trace)))
    print("</svg>")


if __name__ == "__main__":
    main()
