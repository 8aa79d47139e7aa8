"""The pages, in a real browser."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from tests.support.chains import backtest, day, items_for, live_id, refresh, sales_of, saved, steady_sales
from tests.support.commands import answer, finished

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
    folder = tmp_path_factory.mktemp("pages")
    sales = sales_of(steady_sales(90), ("A", SCRIPT, "C"))
    sales = sales[(sales["sku"] > "0001") | (sales["date"] < str(day(128)))]
    items = items_for(
        sales, group=SCRIPT, current_reorder_level=35, shelf_capacity=40, supplier=["Acme", "Bolt"] * 15
    ).assign(
        description=f"Extra-long-grain-rice-in-a-very-large-family-sized-bag {SCRIPT}",
        shelf_life_days=[0, 0, 9] * 10,
    )
    settings = saved(folder, pd.concat([sales, sales[:1].assign(sku=SCRIPT)]), items)
    pd.DataFrame({"event": [SCRIPT], "start": day(100), "end": day(101)}).to_csv(folder / "events.csv")
    pd.DataFrame({"supplier": ["Acme"], "min_order_value": 2500}).to_csv(folder / "suppliers.csv")
    tables = {name: folder / f"{name}.csv" for name in ("events", "suppliers")}
    for as_of in (126, 140):
        summary = refresh(**settings, **tables, out=folder, as_of=day(as_of), calibrate=True)
    backtest(**settings, out=folder / "backtest", estimator="window")
    answer("curve", **settings, out=folder, group=SCRIPT)
    answer("explain", out=folder, store=SCRIPT, sku="0005", to=folder / "item.html")
    items[["sku"]].assign(store=SCRIPT, on_hand=5).to_csv(folder / "stock.csv", index=False)
    ahead = finished(
        "project",
        items=settings["items"],
        out=folder,
        stock=folder / "stock.csv",
        on=day(140),
        to=folder / "ahead",
    )
    assert re.search(r"the worst week is that of \S+, with \d+\.\d%", ahead.stdout), ahead.stderr
    report = Path(folder, "runs", live_id(folder), "report.html")
    return {
        "report": report,
        "backtest": folder / "backtest" / "backtest.html",
        "curve": folder / "curve.html",
        "item": folder / "item.html",
        "projection": folder / "ahead" / "projection.html",
        "summary": summary,
    }


def opened(browser, path, width=1280):
    page = browser.new_page(viewport={"width": width, "height": 900}, offline=True)
    troubles = []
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
@pytest.mark.parametrize("name", ["report", "backtest", "curve", "item", "projection"])
def test_a_page_draws_offline_without_errors_and_keeps_names_as_text(browser, pages, name, width):
    page, troubles = opened(browser, pages[name], width)
    assert troubles == []
    assert page.locator(".plot-container").count() == page.locator(".chart, section > .picture").count() > 0
    assert SCRIPT in page.text_content("main")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert pages[name].stat().st_size < 3e6


def test_the_report_leads_with_the_answer_and_its_tables_sort_and_filter(browser, pages):
    page, _ = opened(browser, pages["report"])
    summary = pages["summary"]
    cards = page.inner_text(".cards")
    for figure in (
        f"{summary.fill_rate:.1%}",
        f"{summary.calibration.holdout_fill_rate:.1%}",
        f"{abs(summary.saving):.1%}",
        f"{1 - summary.waste_value / summary.uniform_waste_value:.1%} less waste",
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


@pytest.mark.parametrize("width", [1280, 360])
def test_an_item_opens_from_the_worklist_by_mouse_and_by_keyboard(browser, pages, width):
    page, troubles = opened(browser, pages["report"], width)
    page.select_option("[name=store]", SCRIPT)
    page.select_option("[name=supplier]", "Bolt")
    page.select_option("[name=reason]", "empty-shelf")
    rows = page.locator("#worklist tbody tr:visible")
    assert (rows.count(), page.locator("#stores tbody tr:visible").count()) == (1, 1)
    rows.locator("td.prose").first.click()
    page.wait_for_function("() => document.querySelectorAll('dialog .legend').length === 2")
    for text in (
        "SKU 0001 (Extra-long-grain",
        f"{SCRIPT}) in {SCRIPT}",
        "No sale for 12 days",
        "Forecast",
        "Replayed stock",
        "Event",
        "One more",
    ):
        assert text in page.text_content("dialog")
    assert page.evaluate("document.querySelector('dialog .picture').data[0].y.at(-1)") == 0
    page.keyboard.press("Escape")
    assert not page.is_visible("dialog")
    page.keyboard.press("Enter")
    assert page.is_visible("dialog")
    page.emulate_media(media="print")
    assert not page.is_visible("#worklist")
    page.emulate_media(media="screen")
    page.keyboard.press("Escape")
    page.fill("[name=text]", "nothing like it")
    assert page.is_visible("#worklist .empty")
    assert troubles == []


def test_on_a_phone_the_keyboard_reaches_every_control_and_every_section_fits(browser, pages):
    page, troubles = opened(browser, pages["report"], 360)
    for text in ("Waste a year", "What the suppliers' terms cost", "Lost sales"):
        assert text in page.text_content("main")
    assert not re.search(r"\b0\.0% (less|more)", page.inner_text("main"))
    controls = "main :is(button, input, select, [tabindex='0']):not(dialog *)"
    shown = f'[...document.querySelectorAll("{controls}")].filter((own) => own.checkVisibility())'
    count = page.evaluate(f"window.left = new Set({shown}); left.size")
    page.evaluate("addEventListener('focusin', (event) => left.delete(event.target))")
    for _ in range(2 * count):
        page.keyboard.press("Tab")
    assert count > 30 and page.evaluate("[...left].map((own) => own.outerHTML.slice(0, 200))") == []
    page.focus("#stores th:last-child button")
    page.keyboard.press("Space")
    assert page.get_attribute("#stores th:last-child", "aria-sort") == "ascending"
    page.focus("#worklist td.item button")
    page.keyboard.press("Enter")
    page.wait_for_selector("dialog .legend")
    boxes = page.locator("section, dialog, #worklist .scroll")
    assert max(boxes.evaluate_all("(all) => all.map((own) => own.scrollWidth - own.clientWidth)")) <= 1
    assert troubles == []
