"""Read one file outside any store, to see what it holds."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from meter_assets.ingest.account import Account
from meter_assets.ingest.frames import reading_columns, spot_columns
from meter_assets.ingest.reader import read_series
from meter_assets.ingest.series.channels import to_channels
from meter_assets.ingest.series.conflicts import Losses
from meter_assets.ingest.series.intake import Intake
from meter_assets.ingest.series.rows import Rows
from meter_assets.ingest.side_tables import read_records
from meter_assets.ingest.store.catalogue import RECORD_KINDS
from meter_assets.settings.ingest import IngestSettings


class Inspection:
    """`frames()` gives the file's rows, or raises a Refusal; `account` is complete once they have all been taken.

    `name` is the path inside the inbox that rules are matched against.
    """

    def __init__(
        self,
        path: Path,
        timezone: str | None = None,
        *,
        kind: str = "readings",
        settings: IngestSettings | None = None,
        name: str | None = None,
        usual_minutes: int | None = None,
    ) -> None:
        self._path, self._timezone, self.kind, self._usual_minutes = path, timezone, kind, usual_minutes
        self._settings = settings or IngestSettings.model_construct()
        self._rule = self._settings.rule_for(name or f"{kind}/{path.name}")
        self._name = name or path.name
        self.account = Account()
        self.intake: Intake | None = None

    def frames(self) -> Iterator[pd.DataFrame]:
        with tempfile.TemporaryDirectory(prefix="meter-assets-") as scratch:
            intake = self.intake = Intake(self.kind, self._rule, self._timezone, Path(scratch), self._name)
            self.account = intake.account
            if self.kind in RECORD_KINDS:
                yield pd.DataFrame(read_records(self._path, intake, self._settings.meter_details))
                return
            gap = self._settings.stray_gap_weeks
            for keys, rows in read_series(self._path, intake, usual_minutes=self._usual_minutes, stray_gap_weeks=gap):
                settled = (keys, rows) if self.kind == "weather" else self._channels(keys, rows)
                yield pd.DataFrame(
                    reading_columns(*settled) if self.kind == "readings" else spot_columns(self.kind, *settled)
                )

    def _channels(self, keys: list[str], rows: Rows) -> tuple[list[str], Rows]:
        losses = Losses()
        settled = to_channels(keys, rows, losses)
        for fate, lost, count in losses.by_fate():
            self.account.move(fate, count * len(lost), float(np.abs(lost.kwh).sum()))
        return settled
