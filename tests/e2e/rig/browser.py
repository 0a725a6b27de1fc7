"""Headless Chromium in the router's namespace, driven by the WebDriver protocol."""
import json
import os
import shutil
import signal
import subprocess
import tempfile

from .waiting import until
from .web import fetch, fetch_when_served

DRIVER_PORT = 9515
FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update"]
CONTROL_A = "\ue009a\ue000"


class Browser:
    def __init__(self, rig):
        self._rig = rig
        self._home = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        with rig.router.entered():
            self._driver = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", "chromedriver", f"--port={DRIVER_PORT}"],
                env={**os.environ, "HOME": self._home.name, "TMPDIR": self._home.name},
                start_new_session=True)
        self._session = "/session"

    def open(self, url):
        if self._session == "/session":
            fetch_when_served(self._rig, "/status", port=DRIVER_PORT)
            # Over a pipe, the browser ends with its driver.
            flags = [*FLAGS, "--remote-debugging-pipe", *["--no-sandbox"] * (os.geteuid() == 0)]
            wishes = {"goog:chromeOptions": {"binary": shutil.which("chromium"), "args": flags},
                      "goog:loggingPrefs": {"browser": "ALL"}}
            self._session += "/" + self._post("", capabilities={"alwaysMatch": wishes})["sessionId"]
            self.resize(1280, 800)
        self._post("/url", url=url)

    def _post(self, path, **body):
        status, text = fetch(self._rig, self._session + path, "POST", port=DRIVER_PORT,
                             body=json.dumps(body))
        assert status == 200, text
        return json.loads(text)["value"]

    def resize(self, width, height):
        self._post("/goog/cdp/execute", cmd="Emulation.setDeviceMetricsOverride",
                   params={"width": width, "height": height, "deviceScaleFactor": 1,
                           "mobile": False})

    def run(self, script, *arguments):
        return self._post("/execute/sync", script=script, args=arguments)

    def texts(self, selector):
        """Of the visible elements that match."""
        return self.run("return [...document.querySelectorAll(arguments[0])]"
                        ".filter(each => each.checkVisibility()).map(each => each.innerText)",
                        selector)

    def await_text(self, selector, *parts):
        until(lambda: any(all(part in text for part in parts) for text in self.texts(selector)),
              f"{parts} in {selector}")

    def _element(self, path):
        [reference] = self._post("/element", using="xpath", value=path).values()
        return f"/element/{reference}"

    def click(self, within, text):
        self._post(self._element(f"//*[@id='{within}']//*[text()='{text}']") + "/click")

    def type(self, field, text):
        """In the place of what is there."""
        self._post(self._element(f"//*[@id='{field}']") + "/value", text=CONTROL_A + text)

    def complaints(self):
        """The console's lines since the last call."""
        return [entry["message"] for entry in self._post("/se/log", type="browser")]

    def close(self):
        os.killpg(self._driver.pid, signal.SIGKILL)
        self._driver.wait()
        self._home.cleanup()
