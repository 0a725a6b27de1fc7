"""The demo of the status page: a fleet in which something is always wrong."""
import os
import random
import select
import socket
import sys
import time
from collections.abc import Iterator
from dataclasses import replace

from .network import FIRST_MODEM
from .rig import Rig, Setup, running

HOST, USUAL_PORT = "127.0.0.1", 9854
NAMES = {1: "harbour", 7: "hilltop", 420: "ferry"}
FLEET = Setup(modems=1000, destinations=100, spin=False, name=f"demo-{os.getpid()}",
              fleet={"rate": "100k", "per-write": "4", "crossing": "1%",
                     "flap-rate": "4", "flappers": "0.01%"},
              settings={f"modem.{FIRST_MODEM + number - 1}.name": name
                        for number, name in NAMES.items()})
FADING = "02:00:00:ff:00:01"
STEP_S = 0.2
FADE_STEPS = 75


def with_page(setup: Setup) -> Setup:
    """On the usual port if that is free, and otherwise on any."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, USUAL_PORT))
        except OSError:
            probe.bind((HOST, 0))
        listen = f"{HOST}:{probe.getsockname()[1]}"
    return replace(setup, settings={**setup.settings, "metrics.listen": listen,
                                    "metrics.page": "on"})


def url_of(rig: Rig) -> str:
    return f"http://{rig.setup.settings['metrics.listen']}/"


def fade() -> Iterator[str]:
    """Down and up again, with jitter. Its quality stays the fleet's worst."""
    while True:
        for step in range(-FADE_STEPS, FADE_STEPS):
            level = 0.15 + 0.85 * abs(step) / FADE_STEPS
            rate = int(12e6 * level * random.uniform(0.96, 1.04))
            yield f"cdrr={rate} cdrt={rate * 3 // 4} latency={int(9e3 / level)}us rlqr=2"


def show() -> None:
    with running(with_page(FLEET)) as rig:
        metrics = fade()
        rig.ask("modem 420", "terminate 24h", "modem 7", "reboot 24h", "modem 1",
                f"up {FADING} {next(metrics)}", "start")
        print(f"\nOf {FLEET.modems:,} modems, two are lost. One link fades, and a few flap.\n"
              f"\n    Open {url_of(rig)}\n\nPress Enter to stop.", flush=True)
        due = time.monotonic()
        while not select.select([sys.stdin], [], [], max(0.0, due - time.monotonic()))[0]:
            rig.ask(f"update {FADING} {next(metrics)}")
            due = max(due + STEP_S, time.monotonic())
        sys.stdin.readline()
