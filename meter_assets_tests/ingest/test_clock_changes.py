import numpy as np
import pandas as pd
import pytest

from meter_assets_tests.ingest.files import PLAIN, green_button, local_day, nem12, nem12_day, read, rejects, utc

SPRING, AUTUMN = "2024-03-31", "2024-10-27"
both_changes = pytest.mark.parametrize("day", [SPRING, AUTUMN])


def numbered(starts):
    return [number / 8 for number in range(1, len(starts) + 1)]


def assert_reads_as(rows, starts, minutes):
    assert list(rows.interval_start) == list(starts)
    assert list(rows.kwh) == numbered(starts)
    assert set(rows.interval_minutes) == {minutes}
    assert not rejects(rows)


@both_changes
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("order", ["forward", "newest first", "sorted by clock", "twice"])
@pytest.mark.parametrize("style", ["start", "true end", "start plus step"])
def test_local_stamps_keep_every_interval(tmp_path, day, minutes, order, style):
    starts, step = local_day(day, "Europe/Berlin", minutes), pd.Timedelta(minutes=minutes)
    stamps = {"start": starts, "true end": starts + step, "start plus step": starts.tz_localize(None) + step}[style]
    lines = [f"m,{stamp:%Y-%m-%d %H:%M},{kwh}" for stamp, kwh in zip(stamps, numbered(starts), strict=True)]
    by_clock = sorted(lines, key=lambda line: line[:18])
    lines = {"forward": lines, "newest first": lines[::-1], "sorted by clock": by_clock, "twice": lines * 2}[order]
    header = PLAIN if style == "start" else "meter_id,interval_end,kwh"
    assert_reads_as(read(tmp_path, [header, *lines], zone="Europe/Berlin"), starts, minutes)


def test_a_repeated_hour_with_equal_values_is_not_a_duplicate(tmp_path):
    starts = local_day(AUTUMN, "Europe/London")
    rows = read(tmp_path, [PLAIN, *(f"m,{start:%Y-%m-%d %H:%M},0.5" for start in starts)])
    assert rows.kwh.sum() == 25
    assert list(rows.interval_start) == list(starts)


@both_changes
def test_fluvius_interleaves_the_repeated_hour(tmp_path, day):
    starts = local_day(day, "Europe/Brussels", 15)
    lines = [
        f'{start:%d-%m-%Y;%H:%M:%S};{start + pd.Timedelta("15min"):%d-%m-%Y;%H:%M:%S};="0541";S1;Afname Nacht;'
        + f"{kwh};kWh;Uitgelezen".replace(".", ",")
        for start, kwh in zip(starts, numbered(starts), strict=True)
    ]
    header = (
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Register;Volume;Eenheid;Validatiestatus"
    )
    rows = read(tmp_path, [header, *sorted(lines, key=lambda line: line[:19])], zone=None)
    assert_reads_as(rows, starts, 15)
    assert set(rows.meter_id) == {"0541"}


@both_changes
def test_esb_is_newest_first_and_stamped_at_the_end(tmp_path, day):
    starts = local_day(day, "Europe/Dublin")
    lines = [
        f"100,7,{2 * kwh},Active Import Interval (kW),{start + pd.Timedelta('30min'):%d-%m-%Y %H:%M}"
        for start, kwh in zip(starts, numbered(starts), strict=True)
    ]
    header = "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time"
    assert_reads_as(read(tmp_path, [header, *lines[::-1]], zone=None), starts, 30)


@pytest.mark.parametrize("day", ["2024-03-10", "2024-11-03"])
@pytest.mark.parametrize("minutes", [15, 60])
def test_green_button_csv_has_inclusive_ends(tmp_path, day, minutes):
    starts = local_day(day, "America/Los_Angeles", minutes)
    lines = [
        f"Electric usage,{start:%Y-%m-%d,%H:%M},{start + pd.Timedelta(minutes=minutes - 1):%H:%M},{kwh},kWh,$0.10,"
        for start, kwh in zip(starts, numbered(starts), strict=True)
    ]
    rows = read(tmp_path, ["TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES", *lines], zone="America/Los_Angeles")
    assert_reads_as(rows, starts, minutes)


@both_changes
@pytest.mark.parametrize("hour", ["{}", "{:02}:00"])
def test_the_25th_hour_does_not_spill_into_tomorrow(tmp_path, day, hour):
    starts = local_day(day, "Europe/Madrid", 60)
    lines = [f"ES01;{starts[0]:%d/%m/%Y};{hour.format(n)};{kwh};R" for n, kwh in enumerate(numbered(starts), 1)]
    rows = read(tmp_path, ["CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion", *lines], zone=None)
    assert_reads_as(rows, starts, 60)


@pytest.mark.parametrize("missing", [2, 3])
def test_spring_hours_may_be_numbered_by_the_clock(tmp_path, missing):
    starts = local_day(SPRING, "Europe/Madrid", 60)
    hours = [hour for hour in range(1, 25) if hour != missing]
    lines = [f"ES01;31/03/2024;{hour};{kwh}" for hour, kwh in zip(hours, numbered(starts), strict=True)]
    assert_reads_as(read(tmp_path, ["CUPS;Fecha;Hora;Consumo_kWh", *lines], zone=None), starts, 60)


def test_a_25th_hour_on_an_ordinary_day_is_rejected(tmp_path):
    rows = read(tmp_path, ["CUPS;Fecha;Hora;Consumo_kWh", *(f"ES01;15/01/2024;{hour};1" for hour in range(1, 26))])
    assert len(rows) == 24
    assert [line for line, _ in rejects(rows)] == [26]


@both_changes
def test_settlement_periods(tmp_path, day):
    starts = local_day(day, "Europe/London")
    lines = [f"1200,{day},{n},{kwh}" for n, kwh in enumerate(numbered(starts), 1)]
    assert_reads_as(read(tmp_path, ["MPAN,Settlement Date,Settlement Period,kWh", *lines]), starts, 30)


@both_changes
@pytest.mark.parametrize("headings", ["times", "96 numbers", "100 numbers", "100 numbers, padded"])
def test_day_rows_of_92_or_100_values(tmp_path, day, headings):
    starts = local_day(day, "Europe/Berlin", 15)
    names = [f"{t:%H:%M}" for t in utc(day, 96, 15)] if headings == "times" else range(1, int(headings[:3]) + 1)
    values = numbered(starts) + [""] * (100 - len(starts)) * headings.endswith("padded")
    lines = [f"meter,date,{','.join(map(str, names))}", f"m,{day},{','.join(map(str, values))}"]
    assert_reads_as(read(tmp_path, lines, zone="Europe/Berlin", unit="kWh"), starts, 15)


def test_ausgrid_has_zeros_in_spring_and_sums_in_autumn(tmp_path):
    names = ",".join(f"{t.hour}:{t:%M}" for t in utc("2013-01-01 00:30", 48))
    spring, autumn = np.ones(48), np.ones(48)
    spring[4:6], autumn[4:6] = 0, 2
    lines = [f"Customer,Generator Capacity,Postcode,Consumption Category,date,{names},Row Quality"]
    lines += [
        f"1,2,2000,GC,{day},{','.join(map(str, kwh))}," for day, kwh in [("7/10/2012", spring), ("7/04/2013", autumn)]
    ]
    rows = read(tmp_path, lines, zone=None)
    days = [*local_day("2012-10-07", "Australia/Sydney"), *local_day("2013-04-07", "Australia/Sydney")]
    assert list(rows.interval_start) == days
    assert set(rows.kwh) == {1}
    assert (rows.quality == "estimated").sum() == 4


@both_changes
@pytest.mark.parametrize("odd_hour", [slice(3, 7), slice(4, 8)])
def test_uci_has_zeros_in_spring_and_sums_in_autumn(tmp_path, day, odd_hour):
    kw = np.full(96, 4)
    kw[odd_hour] = 0 if day == SPRING else 8
    lines = [f'"{end:%Y-%m-%d %H:%M:%S}";{value}' for end, value in zip(utc(f"{day} 00:15", 96, 15), kw, strict=True)]
    rows = read(tmp_path, ['"";"MT_001"', *lines], zone=None)
    assert list(rows.interval_start) == list(local_day(day, "Europe/Lisbon", 15))
    assert rows.kwh.sum() == kw.sum() / 4


@both_changes
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y-%m-%dT%H:%M%z"])
def test_daily_readings_last_23_or_25_hours(tmp_path, day, form):
    days = pd.date_range(pd.Timestamp(day) - pd.Timedelta(days=2), periods=5, tz="Europe/London")
    rows = read(tmp_path, [PLAIN, *(f"m,{start:{form}},10" for start in days)])
    assert list(rows.interval_start) == list(days)
    assert list(rows.interval_minutes) == [1440, 1440, 1380 if day == SPRING else 1500, 1440, 1440]


def test_nem12_ignores_summer_time(tmp_path):
    rows = read(tmp_path, nem12(nem12_day("20231001", [1] * 48)), zone="Australia/Sydney")
    assert list(rows.interval_start) == utc("2023-09-30 14:00", 48)


def test_energy_in_the_skipped_hour_is_rejected_with_a_warning(tmp_path):
    lines = [PLAIN, *(f"m,{start:%Y-%m-%d %H:%M},1" for start in utc(SPRING, 8))]
    rows = read(tmp_path, lines)
    assert [line for line, _ in rejects(rows)] == [4, 5]
    assert "timezone" in rows.attrs["account"].warnings[0]
    assert list(read(tmp_path, lines, timezone="UTC").interval_start) == utc(SPRING, 8)


def test_green_button_xml_written_from_a_local_clock(tmp_path):
    midnight = int(utc(AUTUMN, 1)[0].timestamp())
    repeated = [(midnight + 3600 * hour, 3600, 1000 * kwh) for kwh, hour in enumerate([0, 1, 1, 3], 1)]
    rows = read(tmp_path, green_button(({"uom": 72}, repeated)))
    assert (list(rows.interval_start), list(rows.kwh)) == (utc(AUTUMN, 4, 60), [1, 2, 3, 4])
    rows = read(tmp_path, green_button(({"uom": 72}, [(midnight, 86_400, 1000), (midnight + 82_800, 86_400, 2000)])))
    assert (list(rows.interval_minutes), list(rows.kwh)) == ([1380, 1440], [1, 2])
