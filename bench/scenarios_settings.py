"""What a reload and a request cost in a large fleet of configured modems."""
import json
import os
import socket
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

from .measure import Figures
from .network import FIRST_MODEM
from .plan import Plan, Scenario, case
from .process import Failure, Record, output, wait_until
from .rig import START_LIMIT_S, Rig, Setup, running

ADDED = 10
REQUESTS = 1000
DOMAIN = "fleet.example"


def settings_text(modems: int) -> str:
    return "[dlep]\ndiscovery = off\n[tls]\nmode = require\nca = modem.pem\n" + "".join(
        f"[modem {FIRST_MODEM + n}]\nconnect = on\ntls.peer-name = modem{n}.{DOMAIN}\n"
        for n in range(modems))


def time_requests(rig: Rig, request: Record, count: int) -> float:
    """The median of their round trips on the control socket, in seconds."""
    times = []
    with socket.socket(socket.AF_UNIX) as control, control.makefile("rb") as answers:
        control.connect(f"{os.environ.get('DLEPGW_DIR', '/dev/shm')}/dlepgw.{rig.name}.sock")
        for _ in range(count):
            start = time.perf_counter()
            control.sendall(json.dumps(request).encode() + b"\n")
            line = answers.readline()
            times.append(time.perf_counter() - start)
            if not json.loads(line).get("ok"):
                raise Failure(f"{request} was answered with {line!r}")
    return median(times)


def reload_with(rig: Rig, path: Path, modems: int) -> float:
    path.write_text(settings_text(modems))
    seconds = time_requests(rig, {"command": "reload"}, 1)
    if not wait_until(lambda: rig.counters()["sessions"] == modems, START_LIMIT_S):
        raise Failure(f"{modems:,} configured modems did not get as many sessions")
    return seconds


def provision(modems: int) -> Figures:
    """The fleet's last modems leave the file, and return one reload at a time."""
    with tempfile.TemporaryDirectory(prefix="dlepgw-") as folder:
        path, pem, key = (Path(folder, name) for name in ("dlepgw.conf", "modem.pem", "modem.key"))
        output(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                "-nodes", "-subj", "/CN=modem", "-addext", f"subjectAltName=DNS:*.{DOMAIN}",
                "-keyout", str(key), "-out", str(pem)])
        path.write_text(settings_text(modems))
        setup = Setup(modems, 1, spin=False, config=path,
                      settings={"dlep.connect-timeout": "1m", "dlep.heartbeat-interval": "1m"},
                      fleet={"tls-certificate": str(pem), "tls-key": str(key), "heartbeat": "60s"})
        with running(setup) as rig:
            reload_with(rig, path, modems - ADDED)
            before = rig.counters()["heap_bytes"]
            reloads = [reload_with(rig, path, n + 1) for n in range(modems - ADDED, modems)]
            held = rig.counters()["heap_bytes"] - before
            request = {"command": "clear-dampening", "modem": str(FIRST_MODEM + modems // 2)}
            return {"reload_ms": median(reloads) * 1e3, "reload_bytes": held / ADDED,
                    "request_us": time_requests(rig, request, REQUESTS) * 1e6}


def reload(plan: Plan) -> Scenario:
    return Scenario(
        "A reload that adds one modem, and a request, with each modem under its own TLS name",
        "modems in session", ["reload_ms", "reload_bytes", "request_us"],
        [case("dlepgw", modems, partial(provision, modems))
         for modems in ([100] if plan.quick else [1000, 10_000])], repeated=False, loads=[])
