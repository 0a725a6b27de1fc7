"""The Python module as it is built, and a NATS client that shares no code with dlep-nats."""
import json
import pathlib
import re
import socket
import sys
import time
import uuid

from .gateway import BUILD
from .waiting import PATIENCE_S

ROOT = pathlib.Path(__file__).parents[3]
sys.path += [str(BUILD / "lib/feed/python"), str(ROOT / "app/dlep-steer")]

import dlepfeed  # noqa: E402, F401


def example(page, language, containing):
    """The one block of code on a page of the manual that has these words."""
    blocks = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(),
                        re.MULTILINE | re.DOTALL)
    [block] = [block for block in blocks if containing in block]
    return block


def entering(namespace):
    """A command prefix, as bench's servers take."""
    return ["nsenter", f"--net={namespace.path}"]


class Bucket:
    """A watch on a whole bucket, in NATS's text protocol. `history` holds every write it saw."""

    def __init__(self, namespace, port, name="dlep", tls=None, **credentials):
        self.values, self.history = {}, []
        self._prefix = f"$KV.{name}."
        self._socket = namespace.socket(socket.AF_INET)
        self._socket.connect(("127.0.0.1", port))
        with self._socket.makefile("rb") as greeting:
            assert greeting.readline().startswith(b"INFO")
        if tls:
            self._socket = tls.wrap_socket(self._socket, server_hostname="localhost")
        self._input = self._socket.makefile("rb")
        self._send(f"CONNECT {json.dumps({'verbose': False, 'headers': True, **credentials})}")
        inbox = f"_INBOX.{uuid.uuid4().hex}"
        self._send(f"SUB {inbox} 1")
        self._publish(f"$JS.API.CONSUMER.CREATE.KV_{name}", inbox, json.dumps({
            "stream_name": f"KV_{name}",
            "config": {"deliver_subject": inbox, "ack_policy": "none", "deliver_policy": "all"}}))

    def _send(self, line):
        self._socket.sendall(line.encode() + b"\r\n")

    def _publish(self, subject, reply, text):
        self._send(f"PUB {subject} {reply} {len(text)}\r\n{text}")

    def put(self, key, value):
        self._publish(self._prefix + key, "", json.dumps(value))

    def _receive(self):
        verb, *words = self._input.readline().decode().split()
        if verb == "PING":
            self._send("PONG")
        assert verb != "-ERR", words
        if verb not in ("MSG", "HMSG"):
            return
        data = self._input.read(int(words[-1]) + 2)[:-2]
        if not words[0].startswith(self._prefix):
            assert "error" not in json.loads(data), data
            return
        key = words[0].removeprefix(self._prefix)
        if verb == "HMSG":
            assert b"\r\nKV-Operation: DEL\r\n" in data
            self.values.pop(key, None)
        else:
            self.values[key] = json.loads(data)
        self.history.append((key, self.values.get(key)))

    def under(self, prefix):
        return {key: value for key, value in self.values.items() if key.startswith(prefix)}

    def wait(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline, f"the bucket stays at {self.values}"
            self._receive()

    def await_state(self, gateway, state):
        self.wait(lambda: self.values.get(f"{gateway}.status", {}).get("state") == state)

    def close(self):
        self._input.close()
        self._socket.close()
