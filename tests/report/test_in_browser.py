"""The page in headless Chromium. Each check is also shown to fail on a page that deserves it."""

import base64
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

POOR_FIGURES = """[...document.querySelectorAll('img, svg, canvas')].filter(image => !(
    image.naturalWidth > 0 && image.alt.length > 30 &&
    document.getElementById(image.closest('figure')?.dataset.table)?.querySelector('tbody td')
)).length"""
DEAD_LINKS = """[...document.links].filter(
    link => !document.getElementById(link.getAttribute('href').slice(1))).length"""
OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


@pytest.fixture
def server():
    """A loopback server, as its address and the paths that it was asked for."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}", asked
        running.shutdown()


def changed(full_report, tmp_path, addition):
    path = tmp_path / "changed.html"
    text = full_report[1].read_text("utf-8").replace("</main>", f"{addition}</main>")
    path.write_text(text, "utf-8")
    return path.as_uri()


@pytest.mark.parametrize("enforce_policy", [True, False])
def test_the_page_has_no_error_and_asks_for_nothing(browser, full_report, enforce_policy):
    visit = browser.visit(full_report[1].as_uri(), enforce_policy=enforce_policy)
    assert visit == ([], [])
    assert browser.evaluate("getComputedStyle(document.body).marginTop") == "0px"


def test_every_figure_is_drawn_and_has_its_text_and_table(browser, full_report):
    browser.visit(full_report[1].as_uri())
    assert browser.evaluate("document.images.length") == 11
    assert browser.evaluate(POOR_FIGURES) == 0
    assert browser.evaluate(DEAD_LINKS) == 0


def test_names_are_shown_and_not_run(browser, full_report, names):
    browser.visit(full_report[1].as_uri())
    cells = browser.evaluate("[...document.querySelectorAll('td')].map(cell => cell.innerText)")
    assert set(names) <= set(cells)
    assert browser.evaluate("document.scripts.length") == 0


def test_the_page_fits_a_phone_and_prints(browser, full_report):
    browser.visit(full_report[1].as_uri())
    browser.resize(380)
    assert browser.evaluate(OVERFLOW) == 0
    browser.resize(660)
    browser.send("Emulation.setEmulatedMedia", media="print")
    assert browser.evaluate(OVERFLOW) == 0
    printed = base64.b64decode(browser.send("Page.printToPDF")["data"])
    assert 5 < printed.count(b"/Type /Page\n") < 20


def test_the_checks_notice_a_bad_page(browser, full_report, tmp_path, server):
    address, asked = server
    addition = (
        f'<img src="{address}/a.png" width="1"><a href="#nowhere">x</a><script>fail()</script>'
    )
    page = changed(full_report, tmp_path, f'{addition}<hr style="width: 3000px">')
    visit = browser.visit(page, enforce_policy=False)
    assert visit.requests == [f"{address}/a.png"]
    assert asked == ["/a.png"]
    assert any("fail is not defined" in error for error in visit.errors)
    assert browser.evaluate(POOR_FIGURES) == browser.evaluate(DEAD_LINKS) == 1
    assert browser.evaluate(OVERFLOW) > 0


def test_the_policy_stops_requests_and_scripts(browser, full_report, tmp_path, server):
    address, asked = server
    addition = (
        f'<img src="{address}/a.png"><link rel="stylesheet" href="{address}/a.css">'
        "<script>document.title = 'ran'</script>"
    )
    visit = browser.visit(changed(full_report, tmp_path, addition))
    assert sum("Content Security Policy" in error for error in visit.errors) >= 3
    assert asked == []
    assert browser.evaluate("document.title") != "ran"
