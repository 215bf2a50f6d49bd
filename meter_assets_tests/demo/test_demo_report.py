import csv

import pytest

from meter_assets.report.files import meter_file
from meter_assets_tests.browsing import SECTIONS, Reader
from meter_assets_tests.sites import query

CHARTS = {
    "index": {"Leads by confidence", "Intervals that were not measured"},
    "inspections": set(),
    "feeders": {"Supplied and reported", "The gap between them"},
    "segments": {"PCA map", "Moves between segments", "Dendrogram", "Cross-validation"},
    "changes": {"Confirmed changes", "When each began, and its size"},
    "synthetic": {"Quantile ribbons", "Load", "Autocorrelation", "Coincidence factor"},
    "quality": {"Meters with each problem"},
}
METER_CHARTS = [
    "Daily energy", "Load in each interval", "Day by hour", "Usual days against flagged ones", "This year against last",
    "Against its segment", "Balance coefficient", "Autocorrelation", "Periodogram", "Morlet scalogram",
]  # fmt: skip


@pytest.fixture
def reader(demo_run, browser_page):
    return Reader(browser_page, demo_run.site)


@pytest.fixture(scope="module")
def leads(demo_run):
    latest = "week = (select max(week) from inspection_list)"
    return query(demo_run.site, f"from inspection_list where {latest} and confidence <> 'none' order by rank")


def test_the_menu_leads_to_every_page_and_its_charts_are_drawn(reader):
    reader.open("index.html")
    for place, name in enumerate(SECTIONS):
        with reader.page.expect_navigation(url=f"**/{name}.html"):
            reader.page.locator("nav a").nth(place).click()
        assert CHARTS[name] <= set(reader.check())
        assert "Simulated data" in reader.page.inner_text("body")


def test_leads_are_sorted_searched_and_downloaded(reader, leads):
    page = reader.page
    reader.open("inspections.html")
    if page.locator(".more").first.is_visible():
        page.locator(".more").first.click()
    assert reader.column("Meter") == list(leads.meter_id)

    known = leads.dropna(subset="unbilled_kwh")
    for ascending in (True, False):
        page.get_by_role("button", name="Unbilled").click()
        expected = known.sort_values("unbilled_kwh", ascending=ascending).meter_id
        assert reader.column("Meter")[: len(known)] == list(expected)

    page.get_by_role("searchbox").fill(leads.meter_id[2].lower())
    assert reader.column("Meter") == [leads.meter_id[2]]
    page.get_by_role("searchbox").fill("no such lead")
    assert page.inner_text("output") == f"0 of {len(leads)} rows"

    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    rows = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert [(row["meter_id"], row["reason"]) for row in rows] == list(zip(leads.meter_id, leads.reason, strict=True))


def test_a_lead_opens_its_case_which_fits_a_phone_and_a_sheet_of_paper(reader, leads):
    page, lead = reader.page, leads[leads.evidence == "balance"].iloc[0]
    page.set_viewport_size({"width": 390, "height": 800})
    reader.open("inspections.html")
    with page.expect_navigation(url=f"**/{meter_file(lead.meter_id)}"):
        page.get_by_role("link", name=lead.meter_id).click()
    assert reader.check() == METER_CHARTS
    assert page.inner_text(".verdict p") == f"{lead.reason} A score is a reason to look, never proof."

    page.emulate_media(media="print")
    spare = page.evaluate(
        """() => { dispatchEvent(new Event('beforeprint'));
        return [...document.querySelectorAll('.chart')].map(chart => chart.clientWidth - chart.layout.width) }"""
    )
    assert all(0 <= pixels < 10 for pixels in spare)
