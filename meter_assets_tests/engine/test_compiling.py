import threading

import pytest

from meter_assets.engine import rehearsal
from meter_assets.engine.compiling import compiling_ahead
from meter_assets.engine.helper import Helper
from meter_assets_tests.sites import make_site


def test_one_process_rehearses_however_many_callers_ask_and_ends_with_the_run(tmp_path, monkeypatch):
    settings, call = make_site(tmp_path, "compute.processes = 2").settings, Helper.call
    helpers, rehearsed = [], threading.Event()

    def watched(helper, work):
        helpers.append(helper)
        call(helper, work)
        rehearsed.set()

    monkeypatch.setattr(Helper, "call", watched)
    with compiling_ahead(settings), compiling_ahead(settings):
        assert rehearsed.wait(240)
    assert [helper._process.poll() is None for helper in helpers] == [False]


@pytest.mark.parametrize(
    ("setting", "unused"),
    [('synthesis.method = "toffanin"', "synthesize_days"), ('day_outliers.method = "lof"', "score_history")],
)
def test_a_method_that_the_settings_leave_out_is_not_compiled(tmp_path, monkeypatch, setting, unused):
    called = []
    for name in ("synthesize_days", "score_history"):
        monkeypatch.setattr(rehearsal, name, lambda *_, name=name: called.append(name))
    rehearsal.rehearse(make_site(tmp_path, setting).settings)
    assert set(called) == {"synthesize_days", "score_history"} - {unused}
