"""The live page in a real browser, on the server that `pacelab explore` starts. Run these with `make test-browser`."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from scenarios import load_scenario
from simulator import solve_reference

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
HOSTILE = "<img src=x onerror=alert(1)> $a$"
# A first solve or run has to compile, perhaps on a busy machine.
PATIENCE = 180_000
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    assert path, "these tests need chromium on PATH, or its path in the variable CHROMIUM"
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=QUIET) as browser:
        yield browser


@pytest.fixture
def explore(browser, folder):
    """Open a page. It must then ask nothing of any other address, log no error, and raise no dialog."""
    faults = []

    def explore(*arguments, width=1366):
        command = [sys.executable, "-m", "scenarios", "explore", "--no-browser", *arguments]
        server = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(server.terminate)
        address = re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
        page = stack.enter_context(browser.new_context(viewport={"width": width, "height": 800})).new_page()
        page.set_default_timeout(PATIENCE)
        page.on("request", lambda sent: sent.url.startswith((address, "data:", "blob:")) or faults.append(sent.url))
        page.on("console", lambda message: message.type != "error" or faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.goto(address)
        expect(page.locator("#advertisers tbody tr").first).to_be_visible()
        return page

    with ExitStack() as stack:
        yield explore
    assert faults == []


def slider(page, name):
    return page.locator(".slider", has_text=name)


def enter(page, name, value):
    box = slider(page, name).locator("input").last
    box.fill(str(value))
    box.press("Enter")


def downloaded(page):
    with page.expect_download() as download:
        page.get_by_text("Download scenario").click()
    download.value.save_as("saved/scenario.toml")
    return load_scenario("saved/scenario.toml")


def point_at(page, chart):
    page.locator(f"#{chart} .nsewdrag").first.hover(force=True)
    return page.locator(f"#{chart} .hoverlayer")


def test_controls_change_the_equilibrium_and_the_download(explore):
    page = explore()
    expect(page.locator("#revenue")).to_have_text("Revenue 4,616")
    expect(point_at(page, "winners")).to_contain_text("Luxury watches")
    enter(page, "Car insurance", 0)
    expect(page.locator("tr", has_text="Car insurance")).to_contain_text("leaves")
    slider(page, "Meal kits").get_by_role("slider").press("End")
    expect(page.locator("tr", has_text="Meal kits")).to_contain_text("500 →")
    enter(page, "Reserve", 0.003)
    page.get_by_text("Second price").click()

    market = load_scenario().market.replace(budgets=[450, 1100, 1500, 700, 900, 0, 400, 350], reserve=0.003)
    expect(page.locator("#revenue b")).to_have_text(f"{solve_reference(market, 'second-price').spend.sum():,.0f}")
    saved = downloaded(page)
    assert saved.market.budgets.tolist() == market.budgets.tolist()
    assert (saved.market.reserve, saved.auction.format) == (0.003, "second-price")
    page.get_by_text("Reset").click()
    expect(page.locator("#revenue")).to_have_text("Revenue 4,616")


def test_a_run_on_a_phone(explore):
    page = explore(width=390)
    page.locator("#policies").get_by_text("unpaced").click()
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#stage")).to_contain_text("Finished.")
    expect(page.locator("#measures tbody td:first-child")).to_have_text(["sda", "pid", "reference"])
    expect(page.locator("#progress")).to_have_js_property("value", 1)
    expect(page.locator("#multipliers .scatterlayer .trace")).to_have_count(16)
    expect(point_at(page, "multipliers")).to_contain_text(re.compile(r"Meal kits : 0\.(49|50)"))
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    enter(page, "Reserve", 0)
    expect(page.locator("#stage")).to_contain_text("The market has changed since.")


def test_a_log_of_many_advertisers_with_markup_in_its_names(explore, write):
    names = [HOSTILE, *(f"shop{i}.example" for i in range(1, 14))]
    rows = [",".join(str(1.5 + (row * (i + 3) + i * i) % 17) for i in range(14)) for row in range(60)]
    budgets = "".join(f"{name},{20 - i}\n" for i, name in enumerate(names))
    files = write("log.csv", "\n".join([",".join(names), *rows])), write("budgets.csv", f"advertiser,budget\n{budgets}")
    page = explore(files[0], "--budgets", files[1])
    expect(page.locator("#advertisers td").first).to_have_text(HOSTILE)
    expect(point_at(page, "winners")).to_contain_text("<img src=x")
    enter(page, "shop1.example", 40)
    expect(page.locator("#revenue b")).to_have_text("210")

    page.locator("#shown").click()
    page.get_by_role("option", name="shop13.example").click()
    page.keyboard.press("Escape")
    enter(page, "shop13.example", 0)
    expect(page.locator("#revenue b")).to_have_text("203")
    assert downloaded(page).market.budgets.tolist() == [20, 40, *range(18, 7, -1), 0]
    assert page.locator("img").count() == 0


def test_each_tab_has_a_run_of_its_own(explore, write, pacelab):
    pacelab("init")
    first = explore(write("long.toml", "horizon = 1e10\n" + Path("scenario.toml").read_text("utf-8")))
    second = first.context.new_page()
    second.goto(first.url)
    for page in (first, second):
        page.get_by_role("button", name="Run").click()
        expect(page.locator("#stage")).to_contain_text("Simulating")
    second.get_by_role("button", name="Stop").click()
    expect(second.locator("#stage")).to_have_text("Stopped.")
    share = first.locator("#progress").get_attribute("value")
    expect(first.locator("#progress")).not_to_have_attribute("value", share)
    expect(first.locator("#stage")).to_contain_text("Simulating")


def test_no_column_of_a_sweeps_report_is_cut_off(browser, write, pacelab, folder):
    pacelab("init", "--market", "log-first-price")
    swept = "seeds = 2\nsweep.budget_scale = [1, 20]\n" + Path("scenario.toml").read_text("utf-8")
    pacelab("sweep", write("sweep.toml", swept), "--out", "out", "--workers", 1)
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        (page := context.new_page()).goto((folder / "out/report.html").as_uri())
        hidden = page.locator(".scroll").evaluate_all("all => all.map(one => one.scrollWidth - one.clientWidth)")
    assert hidden == [0, 0, 0]
