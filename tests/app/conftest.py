"""One server and one browser, which all the tests of the page share."""

import http.client
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest

PATIENCE = 180
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


class Server:
    """``darkfigure app``, with its temporary files in `folder`."""

    def __init__(self, folder, *flags, **variables):
        self.folder = folder
        self.process = subprocess.Popen(
            [sys.executable, "-m", "darkfigure", "app", *flags],
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"TMPDIR": str(folder)} | variables,
        )
        with self.process.stdout as printed:
            self.address = printed.readline().strip()
        parts = urlsplit(self.address)
        self.port, self.host = parts.port, parts.netloc
        self.token = parse_qs(parts.query)["token"][0]
        self.cookie = f"darkfigure-{self.port}={self.token}"

    def request(self, path, method="GET", **headers):
        """Send just these headers and the true Host, unless that is among them."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        try:
            connection.putrequest(method, path, skip_host=True)
            for name, value in ({"Host": self.host} | headers).items():
                connection.putheader(name.replace("_", "-"), value)
            connection.endheaders()
            return connection.getresponse()
        finally:
            connection.close()

    def stored(self, name):
        return [Path(folder, name) for folder, _, names in os.walk(self.folder) if name in names]

    def workers(self):
        if not Path("/proc/self/stat").exists():
            pytest.skip("processes cannot be listed here")
        found = set()
        for stat in Path("/proc").glob("[0-9]*/stat"):
            try:
                parent = int(stat.read_text().rpartition(")")[2].split()[1])
                if (
                    parent == self.process.pid
                    and b"spawn_main" in stat.with_name("cmdline").read_bytes()
                ):
                    found.add(int(stat.parent.name))
            except OSError:
                continue
        return found

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.1)

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)


@pytest.fixture(scope="session")
def serving(tmp_path_factory):
    pytest.importorskip("shiny")

    @contextmanager
    def started(*flags, **variables):
        server = Server(tmp_path_factory.mktemp("server"), *flags, **variables)
        try:
            yield server
        finally:
            server.stop()

    return started


@pytest.fixture(scope="module")
def server(serving):
    with serving("--no-browser") as started:
        yield started


@pytest.fixture(scope="module")
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("there is no Chromium on the PATH")
    playwright.expect.set_options(timeout=PATIENCE * 1000)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def visit(server, chromium):
    """Opens the page as a new visitor. No visit may meet an error, or ask anything of others."""
    contexts, asked, errors = [], [], []

    def open_page(at=server, width=1100):
        contexts.append(chromium.new_context(viewport={"width": width, "height": 800}))
        contexts[-1].set_default_timeout(PATIENCE * 1000)
        contexts[-1].on("request", lambda request: asked.append((request.url, at.host)))
        page = contexts[-1].new_page()
        page.on("websocket", lambda socket: asked.append((socket.url, at.host)))
        page.on("pageerror", lambda error: errors.append(str(error)))
        # What the content security policy blocks is no request, but shows here.
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.goto(at.address)
        page.wait_for_selector("body.connected")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert {urlsplit(url).scheme for url, _ in asked} >= {"http", "ws"}
    assert [url for url, host in asked if urlsplit(url).netloc != host and url[:5] != "data:"] == []
    assert errors == []
