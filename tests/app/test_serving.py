"""Whom the server refuses, and how it starts and stops."""

import re
import signal
import socket
import stat
import subprocess
import sys

import pytest

from darkfigure.cli import main

PATHS = ["/", "/static/app.js", "/session/0/upload/0", "/nowhere"]
HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec_WebSocket_Version": "13",
    "Sec_WebSocket_Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


def test_the_token_opens_the_page_and_sets_a_cookie_that_does_too(server):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{43}", server.address)
    answer = server.request(f"/?token={server.token}")
    cookie, *attributes = answer.getheader("Set-Cookie").split("; ")
    assert answer.status == 200
    assert {"HttpOnly", "SameSite=Strict"} <= set(attributes)
    assert answer.getheader("Cache-Control") == "no-store"
    assert answer.getheader("Content-Security-Policy").startswith("default-src 'self';")
    assert server.request("/static/app.js", Cookie=cookie).status == 200
    own = {"Cookie": cookie, "Origin": f"http://{server.host}"}
    assert server.request("/websocket/", **own, **HANDSHAKE).status == 101


def refused(server, query="", **headers):
    answers = [server.request(path + query, **headers) for path in PATHS]
    answers.append(server.request(PATHS[2] + query, "POST", Content_Length="0", **headers))
    answers.append(server.request(f"/websocket/{query}", **headers, **HANDSHAKE))
    return all(each.status == 403 and not each.getheader("Set-Cookie") for each in answers)


def test_no_token_or_a_wrong_one_is_refused(server):
    assert refused(server)
    for wrong in ("", "%C3%A9", server.token[:-1], server.token + "x"):
        assert refused(server, f"?token={wrong}")
        assert refused(server, Cookie=f"darkfigure-{server.port}={wrong}")
    assert not refused(server, Cookie=server.cookie)


@pytest.mark.parametrize("host", ["site.example:{}", "localhost:{}", "127.0.0.1", "127.0.0.1:{}0"])
def test_another_host_is_refused_even_with_the_token(server, host):
    assert refused(
        server, f"?token={server.token}", Cookie=server.cookie, Host=host.format(server.port)
    )


@pytest.mark.parametrize(
    "origin", ["http://site.example", "null", "", "https://127.0.0.1:{}", "http://127.0.0.1:{}0"]
)
def test_another_origin_is_refused_even_with_the_token(server, origin):
    query = f"?token={server.token}"
    assert refused(server, query, Cookie=server.cookie, Origin=origin.format(server.port))


def test_an_upload_over_the_limit_or_of_no_stated_size_is_refused(server):
    def status(**headers):
        return server.request(PATHS[2], "POST", Cookie=server.cookie, **headers).status

    assert status(Content_Length=str(200 * 10**6 + 1)) == 413
    assert status(Transfer_Encoding="chunked") == 411
    assert status(Content_Length="0") == 404


def test_it_listens_on_loopback_alone():
    serving = pytest.importorskip("darkfigure.app.serving")
    with serving._listening(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"


def test_a_port_that_is_taken_is_a_clear_error(server, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["app", "--no-browser", "--port", str(server.port)])
    assert stop.value.code == 2
    assert f"Cannot use port {server.port}" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals and a shell script")
def test_it_opens_the_browser_on_the_port_named_and_cleans_up_with_its_terminal(serving, tmp_path):
    browser, opened = tmp_path / "browser", tmp_path / "opened"
    browser.write_text(f'#!/bin/sh\nprintf %s "$1" > "{opened}"\n')
    browser.chmod(0o700)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with serving("--port", str(port), BROWSER=str(browser)) as server:
        server.until(lambda: opened.exists() and opened.read_text())
        assert (opened.read_text(), server.port) == (server.address, port)
        assert server.request(f"/?token={server.token}").status == 200
        (private,) = server.folder.iterdir()
        assert stat.S_IMODE(private.stat().st_mode) == 0o700
        server.process.send_signal(signal.SIGHUP)
        assert server.process.wait(60) == 0
        assert not private.exists()


def test_without_the_extra_it_says_what_to_install():
    script = "import sys; sys.modules['shiny'] = None; import darkfigure.cli as c; c.main(['app'])"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.endswith('Run: pip install "darkfigure[app]"\n')
