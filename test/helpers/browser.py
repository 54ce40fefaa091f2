"""Headless Chromium, driven over its DevTools protocol."""

import base64
import itertools
import json
import os
import shutil
import subprocess
import time
from contextlib import contextmanager

from websockets.sync.client import connect

from steap_ros.nodes.standalone.launcher import end_with_parent

FLAGS = [
    *(
        "--headless",
        "--enable-unsafe-swiftshader",
        "--use-angle=swiftshader",
        "--remote-debugging-port=0",
    ),
    *(
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
    ),
    *(
        "--disable-sync",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ),
    *["--no-sandbox"] * (os.geteuid() == 0),
]
FEW_FRAMES = """
window.requestAnimationFrame = draw => setTimeout(() => draw(performance.now()), 400 - performance.now() % 400);
window.cancelAnimationFrame = clearTimeout;
"""


class Page:
    def __init__(self, socket):
        self._socket, self._ids, self._session = socket, itertools.count(), {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)

    def call(self, method, **params):
        number = next(self._ids)
        self._socket.send(
            json.dumps({"id": number, "method": method, "params": params} | self._session)
        )
        while (answer := json.loads(self._socket.recv(90))).get("id") != number:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def open(self, url, width, height):
        self.call(
            "Emulation.setDeviceMetricsOverride",
            width=width,
            height=height,
            deviceScaleFactor=1,
            mobile=False,
        )
        self.call("Page.enable")
        self.call("Page.addScriptToEvaluateOnNewDocument", source=FEW_FRAMES)
        self.call("Page.navigate", url=url)

    def evaluate(self, script):
        return self.call("Runtime.evaluate", expression=script, returnByValue=True)["result"].get(
            "value"
        )

    @property
    def text(self):
        return self.evaluate("document.body?.innerText") or ""

    def hide(self, selector):
        self.evaluate(
            f"document.head.insertAdjacentHTML('beforeend', '<style>{selector} {{display: none}}</style>')"
        )

    def stroke(self, *places):
        """Press the mouse at the first place, move through the others, and let go."""
        moves = [("mouseMoved", place) for place in places[1:]]
        for kind, (x, y) in [("mousePressed", places[0]), *moves, ("mouseReleased", places[-1])]:
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def press(self, label):
        button = f"[...document.querySelectorAll('button')].find(button => button.innerText == {label!r})"
        box = self.evaluate(f"{button}.getBoundingClientRect().toJSON()")
        self.stroke((box["x"] + box["width"] / 2, box["y"] + box["height"] / 2))

    def screenshot(self, path):
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))
        return path


@contextmanager
def chromium(profile):
    """It yields to a running graph, since it draws in software. No name resolves, so a page must bring all it needs."""
    assert shutil.which("chromium"), (
        "chromium is not on the PATH; on Debian, scripts/setup ros,test installs it"
    )
    command = ["nice", "-n19", "chromium", *FLAGS, f"--user-data-dir={profile}"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, preexec_fn=end_with_parent, **quiet) as process:
        try:
            file, deadline = profile / "DevToolsActivePort", time.monotonic() + 90
            while not (file.exists() and len(address := file.read_text().split()) == 2):
                assert process.poll() is None and time.monotonic() < deadline, (
                    "chromium did not start"
                )
                time.sleep(0.1)
            with connect(f"ws://127.0.0.1:{address[0]}{address[1]}", max_size=None) as socket:
                yield Page(socket)
        finally:
            process.terminate()
