"""Place local clock readings through both clock changes, in each style that exports use."""

import numpy as np

from meter_assets.ingest.series.rows import DATE_ONLY, DAY, ESTIMATED, Rows, run_starts, spread
from meter_assets.ingest.series.zones import Zone

_HOUR = 3600


def to_instants(rows: Rows, zone: Zone, *, is_end: bool, sums_repeated_hour: bool) -> tuple[Rows, np.ndarray]:
    """Turn local stamps into the instants at which intervals start. `rows` are sorted by series and stamp.

    Also marks the rows whose clock time never happened.
    """
    length = rows.minutes * np.int64(60)
    # An end stamp is either the clock's true reading at that instant, or just the start's reading plus the step.
    is_true_end = _true_ends(rows, zone) if is_end else np.zeros(len(rows), bool)
    wall = np.where(is_true_end, rows.start, rows.start - length) if is_end else rows.start
    shift = zone.shift(wall)
    start = zone.to_instant(wall)
    minutes = rows.minutes
    is_long = length > _HOUR
    if is_long.any():
        minutes = np.where(is_long, (zone.to_instant(wall + length) - start) // 60, minutes)
    repeated = np.flatnonzero((shift < 0) & ~is_long)
    is_single = np.zeros(0, bool)
    if len(repeated):
        is_second, is_single = _passes(rows, repeated, zone.next_change(wall[repeated]))
        start[repeated] -= np.where(is_second, shift[repeated], 0)
    placed = rows.having(start=start - length * is_true_end if is_end else start, minutes=minutes)
    never_happened = (shift > 0) & ~is_long & ~rows.flagged(DATE_ONLY)
    if sums_repeated_hour and is_single.any():
        summed = repeated[is_single]
        placed = _halve(placed, summed, -shift[summed])
        never_happened = np.append(never_happened, np.zeros(len(summed), bool))
    return placed, never_happened


def _true_ends(rows: Rows, zone: Zone) -> np.ndarray:
    """Mark the rows round each change whose series shows, at the edges of the odd hour, that its ends are true."""
    change = zone.next_change(rows.start - 1)
    low = (zone.changes + np.minimum(zone.before, zone.after))[change]
    high = (zone.changes + np.maximum(zone.before, zone.after))[change]
    near = np.flatnonzero((rows.start >= low) & (rows.minutes <= 60))
    is_true = np.zeros(len(rows), bool)
    if len(near):
        starts = run_starts(rows.series[near], change[near])
        at_low, at_high = rows.start[near] == low[near], rows.start[near] == high[near]
        has_energy = np.nan_to_num(rows.kwh[near]) != 0
        lows, highs, live_lows, live_highs = (
            np.add.reduceat(mask.astype(np.int64), starts)
            for mask in (at_low, at_high, at_low & has_energy, at_high & has_energy)
        )
        is_spring = (zone.after > zone.before)[change[near][starts]]
        verdict = np.where(is_spring, (lows == 0) | (live_highs > live_lows), lows > highs)
        is_true[near] = spread(verdict, starts, len(near))
    return is_true


def _passes(rows: Rows, repeated: np.ndarray, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For rows in a repeated hour: which belong to its second pass, and which have no twin."""
    order = np.lexsort((rows.line[repeated] * _directions(rows)[rows.series[repeated]], change, rows.series[repeated]))
    ordered = rows[repeated[order]]
    is_second, is_single = np.zeros(len(order), bool), np.zeros(len(order), bool)
    starts = run_starts(ordered.series, change[order])
    for first, last in zip(starts, [*starts[1:], len(order)], strict=True):
        stamps, values = ordered.start[first:last].tolist(), np.nan_to_num(ordered.kwh[first:last], nan=-1).tolist()
        is_second[order[first:last]] = _second_pass(stamps, values)
        is_single[order[first:last]] = len(set(stamps)) == len(stamps)
    return is_second, is_single


def _directions(rows: Rows) -> np.ndarray:
    """By series: 1 if its lines run forward in time, -1 if the newest comes first."""
    firsts = rows[run_starts(rows.series, rows.start)]
    signs = np.sign(np.diff(firsts.line.astype(np.int64))) * (firsts.series[1:] == firsts.series[:-1])
    return np.where(np.bincount(firsts.series[1:], signs, rows.series[-1] + 1) < 0, -1, 1)


def _second_pass(stamps: list[int], values: list[float]) -> list[bool]:
    """The passes may follow each other or be interleaved, have holes, or be delivered twice."""
    twins: dict[int, list[float]] = {}
    for stamp, value in zip(stamps, values, strict=True):
        twins.setdefault(stamp, []).append(value)
    seen = dict.fromkeys(twins, 0)
    verdicts, has_gone_back, previous = [], False, stamps[0]
    for stamp, value in zip(stamps, values, strict=True):
        has_gone_back, previous = has_gone_back or stamp < previous, stamp
        if len(twins[stamp]) == 1:
            verdicts.append(has_gone_back)
        elif len(set(twins[stamp])) > 1:
            verdicts.append(value != twins[stamp][0])
        else:
            verdicts.append(seen[stamp] % 2 == 1)
        seen[stamp] += 1
    return verdicts


def _halve(rows: Rows, summed: np.ndarray, seconds_later: np.ndarray) -> Rows:
    """Share values that cover both passes of the repeated hour between them. The halves are estimates."""
    kwh, flags = rows.kwh.copy(), rows.flags.copy()
    kwh[summed] /= 2
    flags[summed] |= ESTIMATED
    halved = rows.having(kwh=kwh, flags=flags)
    return Rows.join([halved, halved[summed].having(start=rows.start[summed] + seconds_later)])


def calendar_minutes(wall: np.ndarray, *, backwards: bool) -> np.ndarray:
    """The length of the month that starts (or ends) at each clock reading."""
    month = (wall - backwards * DAY).astype("M8[s]").astype("M8[M]")
    return ((month + 1).astype("M8[m]") - month.astype("M8[m]")).astype(np.int64)
