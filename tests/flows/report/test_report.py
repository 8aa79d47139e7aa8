"""The pages, in a real browser."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from tests.support.chains import backtest, day, items_for, live_id, refresh, sales_of, saved, steady_sales
from tests.support.commands import answer

SCRIPT = "</script><img src=x onerror=alert(1)><script>alert(1)</script>"


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking", "--disable-quic"]
        )


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder, sales = tmp_path_factory.mktemp("pages"), sales_of(steady_sales(90), ("A", SCRIPT, "C"))
    items = items_for(sales, group=SCRIPT, current_reorder_level=35, shelf_capacity=40)
    settings = saved(folder, pd.concat([sales, sales[:1].assign(sku=SCRIPT)]), items)
    for as_of in (126, 140):
        summary = refresh(**settings, out=folder, as_of=day(as_of), calibrate=True)
    backtest(**settings, out=folder / "backtest", estimator="window")
    answer("curve", **settings, out=folder, group=SCRIPT)
    report = Path(folder, "runs", live_id(folder), "report.html")
    return {
        "report": report,
        "backtest": folder / "backtest" / "backtest.html",
        "curve": folder / "curve.html",
        "summary": summary,
    }


def opened(browser, path, width=1280):
    page, troubles = browser.new_page(viewport={"width": width, "height": 900}, offline=True), []
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on(
        "request",
        lambda request: request.url.startswith(("data:", path.as_uri())) or troubles.append(request.url),
    )
    for event in ("pageerror", "dialog"):
        page.on(event, lambda trouble: troubles.append(trouble))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn]")
    return page, troubles


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.parametrize("name", ["report", "backtest", "curve"])
def test_a_page_draws_offline_without_errors_and_keeps_names_as_text(browser, pages, name, width):
    page, troubles = opened(browser, pages[name], width)
    assert troubles == []
    assert page.locator(".chart .plot-container").count() == page.locator(".chart").count() > 0
    assert SCRIPT in page.text_content("main")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert pages[name].stat().st_size < 3e6


def test_the_report_leads_with_the_answer_and_its_tables_sort_and_filter(browser, pages):
    page, _ = opened(browser, pages["report"])
    summary, cards = pages["summary"], page.inner_text(".cards")
    for figure in (
        f"{summary.fill_rate:.1%}",
        f"{summary.calibration.holdout_fill_rate:.1%}",
        f"{summary.saving:.1%} less",
    ):
        assert figure in cards
    assert [
        page.locator(f"#{name} tbody tr").count() for name in ("stores", "groups", "shelves", "exceptions")
    ] == [3, 1, 3, 1]
    for is_descending in (False, True):
        page.click("#changes th:nth-child(4)")
        levels = [float(text) for text in page.locator("#changes td:nth-child(4)").all_inner_texts()]
        assert len(set(levels)) > 2
        assert levels == sorted(levels, reverse=is_descending)
    page.fill("#stores input", "onerror")
    assert page.locator("#stores tbody tr:visible").count() == 1
