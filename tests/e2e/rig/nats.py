"""Real NATS servers, bad paths to them, and a client that shares no code with dlep-nats."""
import base64
import collections
import contextlib
import itertools
import json
import os
import queue
import signal
import socket
import subprocess
import threading
import time
import uuid

from bench.broker import PORT, URL, Broker
from bench.process import Child

from .consumers import Bucket, entering
from .gateway import SANITIZERS, program
from .network import Namespace, veth
from .waiting import PATIENCE_S, Pump, until

EXACT = {"hysteresis.enabled": "off", "dampening.enabled": "off"}
ROUTE_PORT = 6222

Message = collections.namedtuple("Message", "subject reply headers body")


def key(mac, gateway="east", modem="192-0-2-2_854_g0"):
    return f"{gateway}.link.{modem}.{mac.replace(':', '-')}"


def await_log(child, words, times=1):
    until(lambda: child.log.read_text().count(words) >= times, f"'{words}' from {child.name}")


def await_exit(child):
    flags = os.WEXITED | os.WNOWAIT | os.WNOHANG
    return until(lambda: os.waitid(os.P_PID, child.pid, flags), f"{child.name} to exit").si_status


class Client:
    """Requests and replies. `denials` gains the text of each -ERR."""

    def __init__(self, namespace, host="127.0.0.1", port=PORT, **credentials):
        self.denials = []
        self._inbox, self._numbers = f"_INBOX.{uuid.uuid4().hex}", itertools.count()
        self._socket = namespace.socket(socket.AF_INET)
        self._socket.connect((host, port))
        self._input = self._socket.makefile("rb")
        assert self._input.readline().startswith(b"INFO")
        hello = {"verbose": False, "headers": True, "no_responders": True, **credentials}
        self._socket.sendall(f"CONNECT {json.dumps(hello)}\r\nSUB {self._inbox}.* 1\r\n".encode())

    def send(self, subject, body=b"", reply=None):
        """Returns the reply subject, which is a new inbox unless one is given."""
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        reply = f"{self._inbox}.{next(self._numbers)}" if reply is None else reply
        self._socket.sendall(f"PUB {subject} {reply} {len(body)}\r\n".encode() + body + b"\r\n")
        return reply

    def receive(self):
        """The next message, or None for a denial."""
        while True:
            verb, *words = self._input.readline().decode().split() or ["closed"]
            assert verb != "closed", "the server hung up"
            if verb == "PING":
                self._socket.sendall(b"PONG\r\n")
            elif verb == "-ERR":
                self.denials.append(" ".join(words))
                return None
            elif verb in ("MSG", "HMSG"):
                data = self._input.read(int(words.pop()) + 2)[:-2]
                split = int(words.pop()) if verb == "HMSG" else 0
                return Message(words[0], "".join(words[2:]), data[:split], data[split:])

    def request(self, subject, body=b""):
        reply = self.send(subject, body)
        while (message := self.receive()) and message.subject != reply:
            continue
        return message

    def parts(self, subject, body):
        parts = [self.request(subject, body)]
        while parts[-1].reply:
            parts.append(self.request(parts[-1].reply))
        return [part.body for part in parts]

    def ask(self, subject, body):
        """A gateway's answer, as a list of its lines."""
        return [json.loads(line) for line in b"".join(self.parts(subject, body)).splitlines()]

    def api(self, call, body=b"", prefix="$JS.API"):
        """JetStream's answer, or {} if that is an error."""
        answer = json.loads(self.request(f"{prefix}.{call}", body).body or b"{}")
        return {} if "error" in answer else answer

    def make_bucket(self, **config):
        return self.api("STREAM.CREATE.KV_dlep", {
            "name": "KV_dlep", "subjects": ["$KV.dlep.>"], "max_msgs_per_subject": 1,
            "discard": "new", "deny_delete": True, "allow_rollup_hdrs": True, **config})

    def value(self, name):
        """None for a key that is missing or deleted."""
        # NATS 2.9.10 crashes if it is asked for a message while it makes the stream.
        if not self.api("STREAM.INFO.KV_dlep").get("state", {}).get("last_seq"):
            return None
        return _value(self.api("STREAM.MSG.GET.KV_dlep", {"last_by_subj": f"$KV.dlep.{name}"}))

    def status(self, gateway="east"):
        return self.value(f"{gateway}.status") or {}

    def await_status(self, gateway="east", **wanted):
        def found():
            status = self.status(gateway)
            return wanted.items() <= status.items() and status
        return until(found, f"a status of {gateway} with {wanted}")

    def history(self):
        """Each (key, value) that the stream's leader still has, in the order of their writes."""
        state = until(lambda: self.api("STREAM.INFO.KV_dlep"), "the stream")["state"]
        numbers, answers = range(max(state["first_seq"], 1), state["last_seq"] + 1), []
        for first in range(0, len(numbers), 500):
            replies = [self.send("$JS.API.STREAM.MSG.GET.KV_dlep", {"seq": number})
                       for number in numbers[first:first + 500]]
            answers += [json.loads(self.receive().body) for _ in replies]
        found = sorted((each for each in answers if "message" in each),
                       key=lambda each: each["message"]["seq"])
        return [(each["message"]["subject"].removeprefix("$KV.dlep."), _value(each))
                for each in found]

    def links(self):
        return {name: value for name, value in dict(self.history()).items()
                if value and ".link." in name}

    def settimeout(self, seconds):
        self._socket.settimeout(seconds)

    def close(self):
        self._input.close()
        self._socket.close()


def _value(answer):
    data = answer.get("message", {}).get("data")
    return json.loads(base64.b64decode(data)) if data else None


class Network:
    """A namespace from which servers are reached, and the programs that use them."""

    def __init__(self, rig):
        self._rig = rig
        self.namespace = rig.own(Namespace())
        self.namespace.ip("link set lo up")

    def server(self, name, *arguments, config="", namespace=None):
        folder = self._rig.folder / name
        folder.mkdir()
        if config:
            (folder / "nats.conf").write_text(config)
            arguments += "--config", str(folder / "nats.conf")
        broker = Broker(self._rig, folder, entering(namespace or self.namespace), arguments)
        broker.start()
        self._rig.callback(lambda: print(broker.server.log.read_text()[-3000:]))
        return broker

    def mirror(self, name, gateway="east", *arguments, url=URL):
        command = [program("dlep-nats")[-1], "--server", url, "--name", name, "--gateway", gateway,
                   "--heartbeat", "100ms", *arguments]
        child = Child(f"mirror-{gateway}", command, self._rig.folder,
                      [*entering(self.namespace), "env", f"DLEPGW_DIR={self._rig.folder}",
                       *(f"{name}={value}" for name, value in SANITIZERS.items())])
        self._rig.callback(lambda: print(child.log.read_text()))
        self._rig.callback(child.stop)
        return child

    def client(self, **options):
        return self._rig.own(Client(self.namespace, **options))

    def spawn(self, *words, url=URL):
        with self.namespace.entered():
            process = self._rig.enter_context(subprocess.Popen(
                [*program("dlepctl"), "--nats", url, *words], stdout=subprocess.PIPE,
                stderr=subprocess.PIPE, text=True, env={**SANITIZERS, **os.environ}))
        self._rig.callback(process.kill)
        return process

    def finish(self, process, code=0):
        """The output or, if there is none, the error. `errors` keeps the latter."""
        output, self.errors = process.communicate(timeout=PATIENCE_S)
        assert process.returncode == code, output + self.errors
        return output or self.errors

    def ctl(self, *words, code=0, **options):
        return self.finish(self.spawn(*words, **options), code)

    def show(self, *words):
        return json.loads(self.ctl("show", *words, "--json"))


class Site(Network):
    """With one server, on its loopback."""

    def __init__(self, rig, *arguments, config=""):
        super().__init__(rig)
        self.broker = self.server(f"server-{uuid.uuid4().hex[:8]}", *arguments, config=config)

    def watch(self, mirror, listings=1, **options):
        """Once that mirror has made the bucket."""
        await_log(mirror, "keys differ", listings)
        return self._rig.own(Bucket(self.namespace, PORT, **options))

    def kill(self):
        self.broker.server.signal(signal.SIGKILL)
        self.broker.server.stop()


class _PersistentClient(Client):
    """Makes each call on a new connection, and again if it is lost with a leader."""

    def __init__(self, cluster, host):
        self._attempt = lambda action, *arguments: cluster.attempt(host, action, *arguments)

    def api(self, call, body=b""):
        return self._attempt(lambda client: client.api(call, body)) or {}

    def history(self):
        return until(lambda: self._attempt(Client.history, PATIENCE_S / 4), "the history")


class Cluster(Network):
    """Three servers, each in a namespace of its own and named after its address."""
    HOSTS = "203.0.113.1", "203.0.113.2", "203.0.113.3"

    def __init__(self, rig):
        super().__init__(rig)
        self.namespace.ip("link add hub type bridge")
        self.namespace.bring_up("hub", ["203.0.113.9/24"])
        self.brokers, self._namespaces = {}, {}
        routes = ",".join(f"nats://{host}:{ROUTE_PORT}" for host in self.HOSTS)
        for number, host in enumerate(self.HOSTS):
            namespace = self._namespaces[host] = rig.own(Namespace())
            veth(self.namespace, f"s{number}", namespace, "up0")
            self.namespace.ip(f"link set s{number} master hub up")
            namespace.bring_up("up0", [f"{host}/24"])
        for host, namespace in self._namespaces.items():
            self.brokers[host] = self.server(
                host, "--addr", host, "--name", host, "--cluster_name", "test", "--routes", routes,
                "--cluster", f"nats://{host}:{ROUTE_PORT}", namespace=namespace)
            # A server that is stopped in order hands its leadership over, which takes seconds.
            rig.callback(lambda host=host: self.brokers[host].server.signal(signal.SIGKILL))

    def attempt(self, host, action, patience_s=1):
        """Calls it with a new client. None if no answer comes, as while there is no leader."""
        with contextlib.suppress(OSError), \
                contextlib.closing(Client(self.namespace, host)) as client:
            client.settimeout(patience_s)
            return action(client)
        return None

    def make_bucket(self, **config):
        """With three replicas. Returns its leader."""
        def made():
            self.attempt(self.HOSTS[0], lambda client: client.make_bucket(num_replicas=3, **config))
            return self.leader(self.HOSTS[0])
        until(lambda: any("Self is new JetStream" in broker.server.log.read_text()
                          for broker in self.brokers.values()), "the cluster to form")
        return until(made, "a bucket")

    def persistent_client(self, host):
        return _PersistentClient(self, host)

    def leader(self, host):
        """Of the bucket, as that server sees it."""
        stream = self.attempt(host, lambda client: client.api("STREAM.INFO.KV_dlep")) or {}
        return stream.get("cluster", {}).get("leader")

    @contextlib.contextmanager
    def killed(self, host):
        self.brokers[host].server.signal(signal.SIGKILL)
        self.brokers[host].server.stop()
        yield
        self.brokers[host].start()
        self._rig.callback(self.brokers[host].server.signal, signal.SIGKILL)

    @contextlib.contextmanager
    def stopped(self, host):
        self.brokers[host].server.signal(signal.SIGSTOP)
        yield
        self.brokers[host].server.signal(signal.SIGCONT)

    @contextlib.contextmanager
    def cut_off(self, host):
        """From the other servers. Its clients still reach it."""
        self._namespaces[host].run("nft", "-f", "-", feed="table ip cut {\n" + "".join(
            f"chain {hook} {{ type filter hook {hook} priority 0; tcp sport {ROUTE_PORT} drop; "
            f"tcp dport {ROUTE_PORT} drop; }}\n" for hook in ("input", "output")) + "}\n")
        yield
        self._namespaces[host].run("nft", "flush", "ruleset")


class Path:
    """A TCP relay that delays each way by half a round trip, and can hold writes back.

    What the server sends goes through `edit`, which must keep each message's length.
    """

    def __init__(self, namespace, round_trip_s=0.0, port=PORT + 1, edit=bytes):
        self._edit = edit
        self.url = f"nats://localhost:{port}"
        self.held = b""
        self._namespace, self._delay_s = namespace, round_trip_s / 2
        self._holding, self._pairs = None, []
        self._listener = namespace.socket(socket.AF_INET)
        self._listener.bind(("127.0.0.1", port))
        self._listener.listen()
        self._pump = Pump({self._listener: self._accept})

    def _accept(self):
        near, far = self._listener.accept()[0], self._namespace.socket(socket.AF_INET)
        time.sleep(3 * self._delay_s)  # TCP's handshake
        far.connect(("127.0.0.1", PORT))
        self._pairs.append((near, far))
        for source, sink, edit in (near, far, bytes), (far, near, self._edit):
            source.settimeout(None)
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            waiting = queue.Queue()
            threading.Thread(target=self._take, args=[source, edit, waiting], daemon=True).start()
            threading.Thread(target=self._give, args=[sink, waiting], daemon=True).start()

    def _take(self, source, edit, waiting):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 18):
                waiting.put((time.monotonic() + self._delay_s, edit(data)))
        waiting.put(None)

    def _give(self, sink, waiting):
        with contextlib.suppress(OSError):
            for due, data in iter(waiting.get, None):
                time.sleep(max(0, due - time.monotonic()))
                if sink is self._holding:
                    self.held += data
                else:
                    sink.sendall(data)
            if sink is not self._holding:
                sink.shutdown(socket.SHUT_WR)

    def hold(self):
        """What the latest client sends from now on stays in `held`, even after it hangs up."""
        self._holding = self._pairs[-1][1]

    def release(self):
        self._holding.sendall(self.held)

    def close(self):
        self._pump.close()
        for each in self._listener, *itertools.chain(*self._pairs):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
