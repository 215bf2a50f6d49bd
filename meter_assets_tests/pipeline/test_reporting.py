from meter_assets.pipeline.intake import quiet, take_in
from meter_assets.pipeline.plan import Plan
from meter_assets.pipeline.reporting import refresh_report, report_is_stale
from meter_assets_tests.sites import deliver, make_site


def test_the_report_is_stale_once_it_is_deleted_or_its_settings_or_deliveries_change(copied):
    refresh_report(copied).unlink()
    assert report_is_stale(Plan.of(copied))
    refresh_report(copied)
    assert not report_is_stale(Plan.of(copied))

    deliver(copied, "readings/notes.csv", "not,readings\nat,all\n")
    take_in(copied, quiet)
    assert report_is_stale(Plan.of(copied))
    assert "notes.csv" in refresh_report(copied).read_text("utf-8")
    assert report_is_stale(Plan.of(make_site(copied.root, "[report]\nlead_pages = 1")))
