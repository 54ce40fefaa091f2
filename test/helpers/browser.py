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

from steap_ros.nodes.standalone.launcher import set_parent_death_signal

_TIMEOUT = 90  # s
_FLAGS = [
    "--headless",
    "--enable-unsafe-swiftshader",
    "--use-angle=swiftshader",
    "--remote-debugging-port=0",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
if os.geteuid() == 0:
    _FLAGS.append("--no-sandbox")

# Drawing in software is slow, so a page gets one frame every 400 ms.
_LIMIT_FRAME_RATE = """
window.requestAnimationFrame = draw =>
    setTimeout(() => draw(performance.now()), 400 - performance.now() % 400);
window.cancelAnimationFrame = clearTimeout;
"""


class Page:
    """A new tab in the browser."""

    def __init__(self, socket):
        self._socket = socket
        self._request_ids = itertools.count()
        self._session = {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)

    def call(self, method, **params):
        """Call a DevTools method and return its result. Events that come meanwhile are dropped."""
        request_id = next(self._request_ids)
        request = {"id": request_id, "method": method, "params": params} | self._session
        self._socket.send(json.dumps(request))
        response = {}
        while response.get("id") != request_id:
            response = json.loads(self._socket.recv(_TIMEOUT))
        assert "error" not in response, response
        return response["result"]

    def open(self, url, width, height):
        """Load a page into a window of this many pixels."""
        self.call(
            "Emulation.setDeviceMetricsOverride",
            width=width,
            height=height,
            deviceScaleFactor=1,
            mobile=False,
        )
        self.call("Page.enable")
        self.call("Page.addScriptToEvaluateOnNewDocument", source=_LIMIT_FRAME_RATE)
        self.call("Page.navigate", url=url)

    def evaluate(self, script):
        """The value of a JavaScript expression."""
        response = self.call("Runtime.evaluate", expression=script, returnByValue=True)
        return response["result"].get("value")

    @property
    def text(self):
        return self.evaluate("document.body?.innerText") or ""

    def hide(self, selector):
        """Hide the elements that match a CSS selector."""
        style = f"<style>{selector} {{display: none}}</style>"
        self.evaluate(f"document.head.insertAdjacentHTML('beforeend', '{style}')")

    def drag(self, *points):
        """Press the mouse at the first point, move through the others, and let go."""
        moves = [("mouseMoved", point) for point in points[1:]]
        for kind, (x, y) in [("mousePressed", points[0]), *moves, ("mouseReleased", points[-1])]:
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def click(self, x, y):
        self.drag((x, y))

    def press(self, label):
        """Click the button that has this label."""
        buttons = "[...document.querySelectorAll('button')]"
        button = f"{buttons}.find(button => button.innerText == {label!r})"
        box = self.evaluate(f"{button}.getBoundingClientRect().toJSON()")
        self.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)

    def screenshot(self, path):
        """Write a PNG file of the page, and return its path."""
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))
        return path


@contextmanager
def chromium(profile):
    """Start the browser with this profile folder, and yield a `Page`.

    It runs at the lowest priority, since it draws in software beside a running graph. No host name
    resolves, so a page must bring all that it needs.
    """
    assert shutil.which("chromium"), (
        "chromium is not on the PATH; on Debian, scripts/setup ros,test installs it"
    )
    command = ["nice", "-n19", "chromium", *_FLAGS, f"--user-data-dir={profile}"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, preexec_fn=set_parent_death_signal, **quiet) as process:
        try:
            with connect(_wait_for_devtools_url(process, profile), max_size=None) as socket:
                yield Page(socket)
        finally:
            process.terminate()


def _wait_for_devtools_url(process, profile):
    """Chromium writes the port and the path into a file in its profile, once it listens."""
    file = profile / "DevToolsActivePort"
    deadline = time.monotonic() + _TIMEOUT
    while True:
        words = file.read_text().split() if file.exists() else []
        if len(words) == 2:
            port, path = words
            return f"ws://127.0.0.1:{port}{path}"
        assert process.poll() is None, "chromium ended before it listened"
        assert time.monotonic() < deadline, "chromium did not start"
        time.sleep(0.1)
