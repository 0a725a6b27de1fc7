"""dlepctl on a pseudo-terminal of 80 columns."""
import os
import termios

from .waiting import PATIENCE_S, Pump, until


class Terminal:
    def __init__(self, gateway, *words):
        self._master, self._slave = os.openpty()
        termios.tcsetwinsize(self._master, (24, 80))
        self._output = b""
        self._pump = Pump({self._master: self._take})
        self._client = gateway.spawn(*words, stdin=self._slave, stdout=self._slave,
                                     env={**gateway.environment, "TERM": "xterm"})

    def _take(self):
        self._output += os.read(self._master, 65536)

    def await_text(self, *parts):
        """Waits until each of `parts` has been drawn."""
        until(lambda: all(part.encode() in self._output for part in parts), parts)

    def type(self, keys):
        os.write(self._master, keys.encode())

    def quit(self):
        os.write(self._master, b"q")
        return self._client.wait(PATIENCE_S)

    def close(self):
        self._pump.close()
        os.close(self._master)
        os.close(self._slave)
