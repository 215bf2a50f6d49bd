"""Sites with awkward names, or next to no data, built for real and opened in a browser."""

import csv
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from meter_assets.methods.clock import Grid
from meter_assets.orchestration.update import update
from meter_assets.report.files import meter_file
from meter_assets.report.previews import preview
from meter_assets_tests.browsing import SECTIONS, Reader, write_report
from meter_assets_tests.sites import MONDAY, ZONE, deliver, homes, make_site, plain_rows

MARKUP = '</script><img src=x onerror="alert(1)"><a href="x.html">a|b</a>'
FORMULA = "=SUM(1,2)"
FEEDER = "<b>F</b>{{7*7}}"
FILE = "=1+1<img src=x onerror=alert(2)>.csv"
IDS = [MARKUP, FORMULA, "../x", "CON", "con", "zero", "constant", "huge", "once", *(f"m{n}" for n in range(14))]


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    site = make_site(tmp_path_factory.mktemp("it's [odd] <i>"))
    grid = Grid(ZONE, 60, MONDAY, 70)
    kwh = homes(grid, len(IDS))
    supply = kwh[-4:].sum(axis=0)
    kwh[:2, grid.span(MONDAY + timedelta(weeks=7), 21)] = 0
    kwh[5], kwh[6], kwh[7, 900], kwh[8, 1:] = 0, 0.5, 1e12, np.nan
    deliver(site, "readings/all.parquet", plain_rows(grid, np.vstack([kwh, supply]), [*IDS, "supply"]))
    roles = ["consumer"] * 4 + ["collector"]
    deliver(site, "meters.csv", pd.DataFrame({"meter_id": [*IDS[-4:], "supply"], "feeder_id": FEEDER, "role": roles}))
    deliver(site, f"readings/{FILE}", "<h1>not</h1>,readings\n<i>at</i>,all\n")
    update(site)
    write_report(site, IDS[:9])
    return site


def test_markup_in_ids_and_file_names_stays_text(odd, browser_page):
    reader = Reader(browser_page, odd)
    browser_page.set_viewport_size({"width": 390, "height": 800})
    expected = {
        "index.html": [MARKUP, FORMULA, FILE],
        "feeders.html": [FEEDER],
        "quality.html": [FILE, "Refused files"],
        meter_file(MARKUP): [f"Meter {MARKUP}"],
    }
    for file, texts in expected.items():
        reader.open(file)
        assert [text for text in texts if text not in browser_page.inner_text("main")] == []
        assert browser_page.locator("img, b, i").count() == 0


def test_markup_stays_text_when_hovering_over_a_chart(odd, browser_page):
    Reader(browser_page, odd).open("segments.html")
    labels = browser_page.evaluate(
        """() => { const chart = document.querySelector('[aria-label="PCA map"]');
        return chart.data.flatMap((trace, curveNumber) => trace.text.map((_, pointNumber) => {
            Plotly.Fx.hover(chart, [{curveNumber, pointNumber}]);
            const shown = chart.querySelector('.hovertext .nums').textContent;
            Plotly.Fx.unhover(chart);
            return shown })) }"""
    )
    assert MARKUP in labels


def test_a_formula_stays_text_in_the_spreadsheet(odd):
    rows = csv.DictReader((odd.report / "inspections.csv").read_text("utf-8-sig").splitlines())
    assert {MARKUP, f"'{FORMULA}"} <= {row["meter_id"] for row in rows}


def test_markup_stays_text_in_a_preview(odd):
    table = preview(odd, "inspection_list", MONDAY + timedelta(weeks=9))["key table"]
    assert "| ` " + MARKUP.replace("|", r"\|") + " ` |" in table


def test_meters_with_senseless_readings_have_pages_that_draw(odd, browser_page):
    reader = Reader(browser_page, odd)
    for meter in ("zero", "once"):
        assert "Day by hour" in reader.open(meter_file(meter))
    assert "never varies" in (odd.report / meter_file("constant")).read_text("utf-8")


def test_one_meter_with_two_days_has_a_report_and_a_page(tmp_path, browser_page):
    site = make_site(tmp_path, zone="Australia/Sydney", minutes=15)
    grid = Grid("Australia/Sydney", 15, MONDAY + timedelta(days=2), 2)
    deliver(site, "readings/a.csv", plain_rows(grid, homes(grid, 1), ["only"]))
    update(site)
    write_report(site)
    reader = Reader(browser_page, site)
    for name in SECTIONS:
        reader.open(f"{name}.html")
    assert "Readings to 4 Jan 2024, 23:45" in browser_page.inner_text("footer")
    assert "No problems" in browser_page.inner_text("main")
    reader.open("index.html")
    with browser_page.expect_navigation():
        browser_page.get_by_role("link", name="only").click()
    assert "Load in each interval" in reader.check()
    assert "Not judged" in browser_page.inner_text(".verdict")
