"""dlep-route as a process, and Linux's tables as `ip` reads them."""
import json
import signal
import subprocess
import uuid

from . import MODEM
from .gateway import program
from .network import FAR_END, Namespace
from .waiting import PATIENCE_S, until

PROTOCOL = "175"
FAR_MODEM = "198.51.100.2"


class Route:
    """It follows `gateway`. `settings` become --set options."""

    def __init__(self, rig, gateway, settings=None, wrapper=()):
        self.process = None
        self.settings = settings or {}
        self._namespace, self._gateway, self._wrapper = rig.router, gateway, wrapper
        self._log_path = rig.folder / f"{uuid.uuid4().hex}.log"
        rig.callback(self.close)

    def _command(self, *words):
        return [*self._wrapper, *program("dlep-route"), "--name", self._gateway.name, *words,
                *(f"--set={key}={value}" for key, value in self.settings.items())]

    def start(self, awaited="in step"):
        with self._namespace.entered(), open(self._log_path, "w") as log:
            self.process = subprocess.Popen(self._command(), stdin=subprocess.DEVNULL, stdout=log,
                                            stderr=log, env=self._gateway.environment)
        until(lambda: self.process.poll() is not None or self.log(awaited), "dlep-route")
        assert self.process.poll() is None, self.log()
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        code, self.process = self.process.wait(PATIENCE_S), None
        return code

    def close(self):
        try:
            assert self.process is None or self.stop() == 0
        finally:
            print("\n".join(self.log()))

    def run(self, *words, code=0):
        with self._namespace.entered():
            done = subprocess.run(self._command(*words), capture_output=True, text=True,
                                  timeout=PATIENCE_S, env=self._gateway.environment)
        assert done.returncode == code, done.stderr
        return done.stdout + done.stderr

    def show(self, table):
        return [json.loads(line) for line in self.run("show", table, "--json").splitlines()]

    def log(self, *parts):
        text = self._log_path.read_text() if self._log_path.exists() else ""
        return [line for line in text.splitlines() if all(part in line for part in parts)]

    def await_log(self, *parts):
        return until(lambda: self.log(*parts), f"a log line with {parts}")


class Site:
    """A router with a modem on g0, and perhaps another on g1. `items` open each session."""

    def __init__(self, rig, settings=None, second=False, gateway_settings=None, items=(),
                 wrapper=()):
        self.rig, self.router, self.link = rig, rig.router, rig.link()
        self.modems = [rig.modem(self.link)]
        arguments = ["--modem", MODEM]
        if second:
            other = rig.link("g1", ["198.51.100.1/24"], [f"{FAR_MODEM}/24"])
            self.modems.append(rig.modem(other, FAR_MODEM))
            arguments = ["--modem", f"{MODEM}%g0", "--modem", f"{FAR_MODEM}%g1"]
        self.gateway = rig.gateway(
            *arguments, settings={"dampening.enabled": "off", **(gateway_settings or {})})
        self.sessions = [modem.session(items=items) for modem in self.modems]
        self.session = self.sessions[0]
        self.route = Route(rig, self.gateway, settings, wrapper).start()

    def station(self, mac, address):
        """A host behind the modem on g0, in a namespace of its own."""
        station = self.rig.own(Namespace())
        self.link.far.ip(f"link add link {FAR_END} name s0 address {mac} netns {station.path} "
                         "type macvlan")
        station.bring_up("s0", [address])
        return station


def ip(namespace, *words):
    return json.loads(namespace.run("ip", "-json", *words))


def routes(namespace, protocol=PROTOCOL):
    """The next hop and the interface of each route with that protocol number, in any table."""
    return {row["dst"]: (row.get("gateway") or row.get("via", {}).get("host"), row.get("dev"))
            for row in ip(namespace, "route", "show", "table", "all", "proto", protocol)}


def neighbours(namespace):
    """The MAC of each permanent entry, by its address and interface."""
    return {(row["dst"], row["dev"]): row["lladdr"]
            for row in ip(namespace, "neighbour", "show", "nud", "permanent")}


def becomes(read, wanted):
    """Waits until `read()` gives that value, and otherwise shows how it differs."""
    try:
        until(lambda: read() == wanted)
    except AssertionError:
        assert read() == wanted
