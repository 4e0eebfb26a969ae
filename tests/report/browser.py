"""Headless Chromium, driven through its DevTools protocol over a pair of pipes."""

import json
import os
import queue
import signal
import subprocess
import threading
from contextlib import suppress
from typing import NamedTuple

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-pipe",
]
PATIENCE = 120


class Visit(NamedTuple):
    """What the browser complained of, and what the page asked for besides itself."""

    errors: list[str]
    requests: list[str]


class Browser:
    def __init__(self, program, profile):
        flags = [*FLAGS, f"--user-data-dir={profile}"]
        if os.geteuid() == 0:
            flags.append("--no-sandbox")
        # Chromium reads commands from descriptor 3, and answers on 4.
        self._process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._messages, self._events, self._sent, self._session = queue.Queue(), [], 0, None
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def close(self):
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._process.stdin.close()

    def visit(self, url, *, enforce_policy=True):
        """Load a page in a new tab."""
        self._session = None
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", **target, flatten=True)["sessionId"]
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.send(f"{domain}.enable")
        self.send("Page.setBypassCSP", enabled=not enforce_policy)
        self._events.clear()
        self.send("Page.navigate", url=url)
        while not self._named("Page.loadEventFired"):
            self._next()
        self.evaluate("new Promise(done => setTimeout(done, 200))")
        logged = [event["entry"] for event in self._named("Log.entryAdded")]
        errors = [entry["text"] for entry in logged if entry["level"] in ("warning", "error")]
        errors += map(str, self._named("Runtime.exceptionThrown"))
        errors += map(str, self._named("Runtime.consoleAPICalled"))
        asked = [event["request"]["url"] for event in self._named("Network.requestWillBeSent")]
        return Visit(
            errors, [each for each in asked if each != url and not each.startswith("data:")]
        )

    def evaluate(self, script):
        answer = self.send(
            "Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def resize(self, width, height=900, scale=1):
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        self.send("Emulation.setDeviceMetricsOverride", **size)

    def send(self, method, **parameters):
        self._sent += 1
        message = {"id": self._sent, "method": method, "params": parameters}
        if self._session:
            message["sessionId"] = self._session
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (answer := self._next()).get("id") != self._sent:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _named(self, method):
        return [event["params"] for event in self._events if event["method"] == method]

    def _next(self):
        message = self._messages.get(timeout=PATIENCE)
        assert message is not None, "the browser stopped"
        if "method" in message and message.get("sessionId") == self._session:
            self._events.append(message)
        return message

    def _read(self):
        pending = b""
        with self._process.stdout as stream:
            while block := stream.read1():
                *whole, pending = (pending + block).split(b"\0")
                for text in whole:
                    self._messages.put(json.loads(text))
        self._messages.put(None)
