"""The page as a user meets it. The fixture `visit` checks that no request leaves the server."""

import csv
import io
import json
import re
import shlex
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from darkfigure import epidemic, mse, selection
from darkfigure.cli import main

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = pytest.mark.slow

LISTS = """police,clinic,shelter,count
1,0,0,412
0,1,0,298
0,0,1,187
1,1,0,61
1,0,1,33
0,1,1,{}
1,1,1,{}
"""
UNLABELLED = """() => [
    ...[...document.querySelectorAll("input, select, textarea, progress")].filter(
        (each) => !each.labels.length && !each.getAttribute("aria-label")),
    ...[...document.querySelectorAll("button")].filter((each) => !each.textContent.trim()),
    ...[...document.images].filter((each) => !/\\d/.test(each.alt)),
].map((each) => each.outerHTML.slice(0, 100))"""


def upload(page, texts, chooser="Choose files"):
    files = [
        {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
        for name, text in texts.items()
    ]
    page.get_by_label(chooser).set_input_files(files)


def press(page, name):
    page.get_by_role("button", name=name).click()


def open_tab(page, name):
    page.get_by_role("tab", name=name).click()


def unfold(page, summary):
    page.locator("summary:visible", has_text=summary).click()


def saved_by(page, name):
    with page.expect_download() as download:
        press(page, name)
    return Path(download.value.path()).read_bytes()


def row_of(page, name):
    return page.get_by_role("row").filter(has=page.get_by_role("rowheader", name=name))


def interval(total):
    return f"{total.lower:,.0f} to {total.upper:,.0f}"


def run(command):
    with pytest.raises(SystemExit) as stop:
        main(shlex.split(command)[1:])
    assert not stop.value.code


def test_a_workbook_with_hidden_counts_gives_the_commands_report(visit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.read_csv(io.StringIO(LISTS.format("*", "*"))).to_excel("lists.xlsx", index=False)
    page = visit()
    page.get_by_label("Choose files").set_input_files("lists.xlsx")
    expect(page.locator(".at-fault")).to_have_text("*")
    press(page, "1 to 4")
    expect(row_of(page, "police").first).to_contain_text("507 to 510")
    expect(page.locator("#overlaps img")).to_be_visible()
    press(page, "show the answer")
    found = mse.headline(mse.read_table("lists.xlsx", censored=(1, 4)))
    expect(page.locator(".interval")).to_contain_text(interval(found.robust.estimates["total"]))
    expect(row_of(page, "Main model")).to_contain_text(interval(found.main.estimates["total"]))

    press(page, "Take it away")
    command = page.locator("#code code").first.inner_text()
    assert command == "darkfigure estimate lists.xlsx --censored 1-4"
    for name in ("CSV", "JSON"):
        run(f"{command} -o estimate.{name}")
        assert saved_by(page, f"Save as {name} (estimate)") == Path(f"estimate.{name}").read_bytes()
    assert saved_by(page, "Save as PNG (estimate)").startswith(b"\x89PNG")
    assert b"<svg" in saved_by(page, "Save as SVG (overlaps)")

    run(command.replace("estimate", "report") + " -o report.html")
    # Only the last section differs: one report reruns by a command, and the other from Python.
    ours, theirs = (
        re.sub(r'<section id="rerun">.*?</section>', "", each.decode(), flags=re.S)
        for each in (saved_by(page, "Save the report"), Path("report.html").read_bytes())
    )
    assert ours == theirs
    assert f"{found.robust.estimates['total'].upper:,.0f}" in ours

    export = zipfile.ZipFile(io.BytesIO(saved_by(page, "Save the export")))
    assert {"about.csv", "estimate.csv"} <= set(export.namelist())
    assert "412" in export.read("counts.csv").decode()
    assert "1-4" not in export.read("counts.csv").decode()


def test_an_ambiguous_file_through_its_question_and_a_changed_role(visit):
    page = visit()
    cells = list(csv.reader(LISTS.format(17, 9).splitlines()[1:]))
    rows = [f"{','.join(flags)},{n},{2 * int(n) + 1}" for *flags, n in cells]
    upload(page, {"lists.csv": "\n".join(["police,clinic,shelter,first,second", *rows])})
    expect(page.locator("#verdict .question")).not_to_contain_text("--")
    press(page, "2,041 people seen")
    expect(page.locator("#verdict")).to_contain_text("2,041 people are on your 3 lists")
    expect(page.get_by_label("Role of second")).to_have_value("count")

    page.get_by_label("Role of second").select_option("Not used")
    page.get_by_label("Role of first").select_option("Number of people")
    expect(page.get_by_role("button", name="show the answer")).to_be_hidden()
    press(page, "Use these roles")
    expect(page.locator("#verdict")).to_contain_text("1,017 people are on your 3 lists")
    press(page, "Undo the last change")
    expect(page.locator("#verdict")).to_contain_text("2,041 people are on your 3 lists")

    open_tab(page, "1. Data")
    upload(page, {"police.csv": "id\nA1\nB7\nC3\nD9\n", "clinic.csv": "id\nB7\nC3\nE2\n"})
    expect(page.locator("#verdict")).to_contain_text("5 people are on your 2 lists, and 2 of")

    open_tab(page, "1. Data")
    upload(page, {"register.csv": "times,people\n1,1600\n2,200\n3,40\n4,10\n"})
    press(page, "show the answer")
    press(page, "Chao's lower bound")
    # 1,850 seen, and 1,600 squared over twice 200 more.
    expect(page.locator(".headline")).to_have_text(re.compile(r"At least about 8,2\d0 people"))


def test_a_cancelled_run_really_stops_and_the_page_works_meanwhile(visit, server):
    server.until(lambda: not server.workers())
    page = visit()
    server.until(lambda: len(server.workers()) == 2)
    usual = server.workers()
    open_tab(page, "5. Plan a study")
    page.get_by_label("Your guess at the population").fill("5,000")
    page.get_by_label("People that each list will find").fill("900,600,400")
    unfold(page, "More options")
    page.get_by_label("Studies to simulate").fill("100000")
    press(page, "Simulate the study")
    status = page.locator('[data-job="plan"]')
    expect(status).to_contain_text("Simulating studies")
    expect(status.locator("progress")).to_have_attribute("max", "500000")
    assert len(server.workers() - usual) == 1

    open_tab(page, "1. Data")
    press(page, "Modern slavery")
    expect(page.locator("#verdict")).to_contain_text("2,744 people")
    open_tab(page, "5. Plan a study")
    press(page, "Cancel")
    expect(status).to_contain_text("Cancelled.")
    server.until(lambda: server.workers() == usual)
    expect(page.locator("#plan_outcome")).to_be_empty()

    page.get_by_label("Studies to simulate").fill("20")
    press(page, "Simulate the study")
    planned = mse.plan(5000, [900, 600, 400], studies=20).rows[0]
    expect(row_of(page, "As planned")).to_contain_text(f"{planned['total_upper']:,.0f}")


def test_bad_input_is_shown_at_its_place_and_nothing_is_lost(visit, tmp_path):
    page = visit()
    with (tmp_path / "large.csv").open("wb") as large:
        large.truncate(200 * 10**6 + 1)
    page.get_by_label("Choose files").set_input_files(tmp_path / "large.csv")
    expect(page.locator("#files-fault")).to_contain_text("more than 200 MB")

    unfold(page, "Type the counts")
    page.get_by_label("Number of lists").select_option("2")
    page.get_by_label("Name of list 1").fill("police")
    boxes = {"Only police": "400", "Only B": "3OO", "Only police and B": "60"}
    for label, text in boxes.items():
        page.get_by_label(label, exact=True).fill(text)
    press(page, "Read these counts")
    wrong = page.get_by_label("Only B", exact=True)
    expect(wrong.locator("..").get_by_role("alert")).to_contain_text("'3OO'")
    expect(wrong).to_be_focused()
    for label, text in boxes.items():
        expect(page.get_by_label(label, exact=True)).to_have_value(text)
    wrong.fill("300")
    wrong.press("Enter")
    expect(page.locator("#verdict")).to_contain_text("760 people are on your 2 lists")

    unfold(page, "More options")
    omit = page.get_by_label("Lists to leave out")
    omit.fill("polise")
    omit.press("Enter")
    expect(omit.locator("..").get_by_role("alert")).to_contain_text("There is no list 'polise'")
    expect(omit).to_have_value("polise")
    expect(page.locator(".headline")).to_have_count(0)
    press(page, "Undo the last change")
    expect(omit).to_have_value("")

    open_tab(page, "1. Data")
    upload(page, {"empty.csv": ""})
    expect(page.locator("#verdict .problem")).to_contain_text("empty.csv")
    press(page, "Undo the last change")
    expect(page.locator("#verdict")).to_contain_text("760 people are on your 2 lists")
    open_tab(page, "4. Take it away")
    assert saved_by(page, "Save the data") == b"police,B,count\n1,0,400\n0,1,300\n1,1,60\n"


def test_groups_sliders_and_every_method(visit):
    header, *cells = LISTS.format(17, 9).splitlines()
    text = "\n".join([f"{header},sex", *(f"{cell},{sex}" for cell in cells for sex in "fm")])
    table, strata = mse.read_table(io.StringIO(text)), mse.read_strata(io.StringIO(text), by="sex")
    page = visit()
    unfold(page, "Paste cells")
    page.get_by_label("Cells from a spreadsheet").fill(text.replace(",", "\t"))
    press(page, "Read these cells")
    press(page, "show the answer")

    unfold(page, "untestable assumption")
    page.get_by_label("How wrong the assumption is").press("End")
    rows = mse.sensitivity(table, analyses="full-way").rows
    highest = max(row["total"] for row in rows)
    expect(page.locator("#untestable_total b").first).to_contain_text(f"{highest:,.0f}")
    unfold(page, "matches were missed")
    page.get_by_label("Share of true matches").fill("5")
    corrected = mse.headline(table, missed_matches=0.05).lead.estimates["total"]
    expect(page.locator("#missed_total b").first).to_contain_text(interval(corrected))
    unfold(page, "Do other methods agree")
    press(page, "Run every method")
    expect(row_of(page, "(mt)")).to_contain_text(
        interval(mse.estimate(table, "mt").estimates["total"])
    )
    expect(row_of(page, "(petersen)")).to_contain_text("No estimate.")
    expect(page.locator("#comparison_figure img")).to_be_visible()

    open_tab(page, "2. Check the reading")
    page.get_by_role("link", name="Split by").click()
    expect(page.get_by_role("checkbox", name="sex")).to_be_focused()
    page.keyboard.press("Space")
    press(page, "Estimate again")
    women = mse.headline(strata).lead.strata["f"].estimates["total"]
    expect(page.get_by_role("table", name="Each group")).to_contain_text(interval(women))
    for stale in ("#untestable_total", "#missed_total", "#comparison", "#comparison_figure"):
        expect(page.locator(stale)).to_be_empty()
    expect(page.get_by_label("Share of true matches")).to_have_value("0")
    page.get_by_label("Fit one model").check()
    press(page, "Estimate again")
    expect(row_of(page, "Huggins")).to_be_visible()
    expect(page.locator("#code")).to_contain_text("--covariates sex --method huggins")


def test_the_second_tab(visit):
    page = visit()
    open_tab(page, "Epidemics and prevalence")
    homes = "size,infected,households\n2,1,41\n2,2,9\n3,1,33\n3,2,12\n3,3,5\n"
    upload(page, {"homes.csv": homes}, "Choose the file of households")
    expect(page.locator("#homes_chosen")).to_contain_text("size, infected, households")
    press(page, "Estimate the risks")
    expect(page.locator("fieldset #households-fault")).to_contain_text("is needed")
    page.get_by_label("followed after a first case").check()
    press(page, "Estimate the risks")
    risk = epidemic.households(io.StringIO(homes), enrolled="index").estimates[
        "secondary_attack_risk"
    ]
    expect(row_of(page, "Secondary attack risk")).to_contain_text(f"{risk.estimate:.1%}")

    open_tab(page, "R0 of an outbreak")
    press(page, "Abakaliki")
    r0 = epidemic.final_size("abakaliki").estimates["r0"]
    expect(row_of(page, "R0")).to_contain_text(f"{r0.estimate:.2f}")
    unfold(page, "Take it away")
    assert json.loads(saved_by(page, "Save as JSON"))["estimates"]["r0"] == r0._asdict()

    page.get_by_role("tab", name="Prevalence", exact=True).click()
    sample = "sex,tested,positive\nf,200,20\nm,100,30\n"
    margins = "variable,level,share\nsex,f,0.5\nsex,m,0.5\n"
    upload(page, {"sample.csv": sample}, "Choose the sample")
    expect(page.locator("#sample_chosen")).to_contain_text("2 rows")
    upload(page, {"census.csv": margins}, "Choose the population's shares")
    expect(page.locator("#margins_chosen")).to_contain_text("2 rows")
    page.get_by_label("Column of results").fill("positive")
    press(page, "Estimate the prevalence")
    found = selection.prevalence(
        io.StringIO(sample), outcome="positive", margins=io.StringIO(margins)
    )
    expect(row_of(page, "Prevalence")).to_contain_text(
        f"{found.estimates['prevalence'].estimate:.1%}"
    )
    expect(page.locator("#prevalence_figure img")).to_be_visible()
    assert page.evaluate(UNLABELLED) == []


def test_names_stay_text_visitors_stay_apart_and_uploads_go(visit, server):
    name = "<img src=x onerror=window.ran=1>"
    first, second = visit(), visit()
    upload(first, {"<b>secret.csv": LISTS.format(17, 9).replace("police", name)})
    press(first, "show the answer")
    expect(row_of(first, name)).to_be_visible()
    expect(first.locator("#estimate_figure img")).to_be_visible()
    assert first.evaluate("[window.ran, document.querySelector('img[src=x]')]") == [None, None]
    (stored,) = server.stored("_b_secret.csv")
    assert str(server.folder) not in first.content()

    upload(second, {"other.csv": LISTS.format(18, 9)})
    expect(second.locator("#verdict")).to_contain_text("1,018 people")
    expect(first.locator("#verdict")).to_contain_text("1,017 people")
    assert not re.search("secret|onerror", second.content())

    with first.expect_download() as download:
        press(first, "Save as PNG")
    address = download.value.url.partition(server.host)[2]
    assert server.request(address, Cookie=server.cookie).status == 200
    press(first, "End the visit")
    expect(first.get_by_text("This visit has ended")).to_be_visible()
    assert "onerror" not in first.content()
    server.until(lambda: not stored.parent.parent.exists())
    assert server.request(address, Cookie=server.cookie).status == 404
    assert server.stored("other.csv")
    second.close()
    server.until(lambda: not server.stored("other.csv") and not server.workers())


def test_uploads_go_even_if_the_server_is_killed(visit, serving):
    with serving("--no-browser") as server:
        page = visit(server)
        upload(page, {"lists.csv": LISTS.format(17, 9)})
        expect(page.locator("#estimate_figure img")).to_be_attached()
        assert server.stored("lists.csv")
        server.process.kill()
        server.until(lambda: not any(server.folder.iterdir()))


def test_by_keyboard_in_a_narrow_window(visit):
    page = visit(width=320)

    def reach(text):
        for _ in range(30):
            page.keyboard.press("Tab")
            if text in page.evaluate("document.activeElement.textContent.slice(0, 60)"):
                assert (
                    page.evaluate("getComputedStyle(document.activeElement).outlineStyle")
                    == "solid"
                )
                return page.keyboard.press("Enter")
        pytest.fail(f"the Tab key never reached {text}")

    reach("Drug users")
    expect(page.locator("#overlaps img")).to_be_visible()
    reach("show the answer")
    expect(page.locator("#estimate_figure img")).to_be_visible()
    reach("Take it away")
    with page.expect_download():
        reach("Save as CSV")

    page.evaluate("document.querySelectorAll('details').forEach((each) => each.open = true)")
    for tab in ("Hidden populations", "Epidemics and prevalence"):
        open_tab(page, tab)
        for step in page.locator(".nav-pills a:visible").all():
            step.click()
            assert page.evaluate("document.documentElement.scrollWidth") <= 320, step.inner_text()
    assert page.evaluate(UNLABELLED) == []
