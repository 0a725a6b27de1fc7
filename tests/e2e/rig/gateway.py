"""dlepgw as a process, and dlepctl as the way to look into it."""
import contextlib
import json
import os
import pathlib
import select
import signal
import socket
import subprocess
import time
import uuid

from .waiting import PATIENCE_S, until

BUILD = pathlib.Path(os.environ.get("BUILD", pathlib.Path(__file__).parents[3] / "build")).resolve()
# No test waits long for the next attempt, and on a busy machine nothing times out by accident.
DEFAULTS = {"dlep.discovery-interval": "1s", "dlep.reconnect-min": "100ms",
            "dlep.reconnect-max": "400ms", "dlep.connect-timeout": "1m", "dlep.init-timeout": "1m",
            "dlep.request-timeout": "1m"}
# In a sanitized build, any finding becomes an exit code and so fails the test.
SANITIZERS = {"UBSAN_OPTIONS": "halt_on_error=1:print_stacktrace=1"}


def program(name):
    """The command line of one of our programs. It dies with the test, even if that is killed."""
    return ["setpriv", "--pdeathsig", "KILL", str(BUILD / "app" / name / name)]


def matches(row, wanted):
    return all(row.get(key) == value for key, value in wanted.items())


def event_of(line):
    """A line of `watch --json` without its time, so that events can be compared."""
    event = json.loads(line)
    del event["time"]
    return event


class Gateway:
    """`settings` become --set options. `wrapper` is a command to run it under, such as taskset."""

    def __init__(self, namespace, folder, arguments, settings=None, name=None, wrapper=()):
        self.name = name or f"gw-{uuid.uuid4().hex[:8]}"
        self.feed_path = folder / f"dlepgw.{self.name}.feed"
        self.socket_path = folder / f"dlepgw.{self.name}.sock"
        self.environment = {**SANITIZERS, **os.environ, "DLEPGW_DIR": str(folder),
                            "LC_ALL": "C.UTF-8"}
        self.environment.pop("COLUMNS", None)
        self.process = None
        self._namespace = namespace
        self._log_path = folder / f"{uuid.uuid4().hex}.log"
        self._clients = []
        self._command = [*wrapper, *program("dlepgw"), "--name", self.name, *arguments]
        for key, value in {**DEFAULTS, **(settings or {})}.items():
            self._command += ["--set", f"{key}={value}"]

    # The process

    def launch(self):
        with self._namespace.entered(), open(self._log_path, "w") as log:
            self.process = subprocess.Popen(self._command, stdin=subprocess.DEVNULL, stdout=log,
                                            stderr=log, env=self.environment)

    def start(self):
        """Starts it, or starts it again with a new log, and waits until it is ready."""
        self.launch()
        until(lambda: self.process.poll() is not None or self.log("ready"), "the gateway")
        assert self.process.poll() is None, self.log()
        return self

    def refusal(self):
        """Starts a gateway that must not start, and returns the one line that says why."""
        self.launch()
        assert self.wait() > 0
        [line] = self.log()
        return line

    def wait(self):
        """Waits for an exit that the test has caused, and returns its code."""
        code = self.process.wait(PATIENCE_S)
        self.process = None
        return code

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.wait()

    def close(self):
        """Fails the test unless a gateway that should still run does, and stops cleanly."""
        for client in self._clients:
            with client:
                client.kill()
        try:
            assert self.process is None or self.stop() == 0
        finally:
            if self.process:
                self.stop(signal.SIGKILL)
            print(*self._command, "\n" + "\n".join(self.log()))

    @contextlib.contextmanager
    def frozen(self):
        """Stops the process meanwhile, so that it finds all that was sent to it at once."""
        self.process.send_signal(signal.SIGSTOP)
        try:
            os.waitpid(self.process.pid, os.WUNTRACED)
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def log(self, *parts):
        """The lines so far that contain all of `parts`."""
        text = self._log_path.read_text() if self._log_path.exists() else ""
        return [line for line in text.splitlines() if all(part in line for part in parts)]

    def await_log(self, *parts):
        return until(lambda: self.log(*parts), f"a log line with {parts}")

    def connect(self):
        """A client of the control socket, for the caller to close."""
        client = socket.socket(socket.AF_UNIX)
        client.settimeout(PATIENCE_S)
        client.connect(str(self.socket_path))
        return client

    # dlepctl

    def spawn(self, *words, columns=None, wrapper=(), **options):
        """Starts dlepctl, for a command that waits for the modem; `finish` collects it."""
        environment = {**self.environment, **({"COLUMNS": str(columns)} if columns else {})}
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE,
                   "stderr": subprocess.PIPE, "text": True, "env": environment, **options}
        command = [*wrapper, *program("dlepctl"), "--name", self.name, *words]
        self._clients.append(subprocess.Popen(command, **options))
        return self._clients[-1]

    def finish(self, client, code=0):
        """Checks the exit code. Returns the output or, if there is none, the one line of error."""
        output, errors = client.communicate(timeout=PATIENCE_S)
        self._clients.remove(client)
        assert client.returncode == code, output + errors
        assert errors.count("\n") <= (code != 0), errors
        return output or errors

    def ctl(self, *words, code=0, **options):
        return self.finish(self.spawn(*words, **options), code)

    def show(self, *words):
        return json.loads(self.ctl("show", *words, "--json"))

    def await_row(self, what, **wanted):
        """The first row of `show WHAT` that has these values, once there is one."""
        return until(lambda: [row for row in self.show(what) if matches(row, wanted)],
                     f"{what} with {wanted}")[0]

    def await_cause(self, modem, *parts):
        """The row of a modem without a session, once its cause contains all of `parts`."""
        def found():
            return [row for row in self.show("modems", "--modem", modem)
                    if "cause" in row and "modem_id" not in row
                    and all(part.lower() in row["cause"].lower() for part in parts)]
        return until(found, f"a cause with {parts}")[0]

    def counter(self, name):
        return self.show("counters")[name]

    def published(self):
        """The links on the feed now, as `up` events."""
        events = map(event_of, self.ctl("watch", "--once", "--json").splitlines())
        return [event for event in events if event["event"] == "up"]

    def watch(self, *words):
        return Watcher(self.spawn("watch", "--json", *words, text=False, bufsize=0))


class Watcher:
    """A running `dlepctl watch --json`. `state` holds the events that came before `synced`."""

    def __init__(self, process):
        self._output = process.stdout
        self._input = b""
        self.state = self.through("synced")[:-1]

    def next(self):
        while b"\n" not in self._input:
            assert select.select([self._output], [], [], PATIENCE_S)[0], "no event came"
            data = self._output.read(65536)
            assert data, "dlepctl watch ended"
            self._input += data
        line, self._input = self._input.split(b"\n", 1)
        return event_of(line)

    def expect(self, event, **wanted):
        """The next event, which must be this one."""
        found = self.next()
        assert matches(found, {"event": event, **wanted}), found
        return found

    def through(self, event, **wanted):
        """The events up to and including the next such one."""
        deadline = time.monotonic() + PATIENCE_S
        events = [self.next()]
        while not matches(events[-1], {"event": event, **wanted}):
            assert time.monotonic() < deadline, f"no {event} came"
            events.append(self.next())
        return events
