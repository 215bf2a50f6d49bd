"""Make the tests' sample of a released storage format: python tools/released_site.py FOLDER OUT.zip

Run it with that release installed. It uses only the command line, so it works with any release. The inbox is emptied,
and the files that hold paths of the machine are left out.
"""

import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

_WEEKS = 3
_KEPT = (
    "meter_assets.toml",
    "SIMULATED.txt",
    "store/*.json",
    "store/*.sqlite",
    "store/*.stamp",
    "dagster/dagster.yaml",
)
_KEPT_FOLDERS = ("store/deliveries", "store/tables")


def _files() -> dict[str, str]:
    starts = pd.date_range("2024-01-01", periods=_WEEKS * 168, freq="h", tz="UTC")
    kwh = np.random.default_rng(1).gamma(3, 0.1, (3, len(starts))).round(2)
    ids = ["007", "m2", "m3"]
    rows = pd.concat(
        pd.DataFrame({"meter_id": m, "interval_start": starts, "kwh": k}) for m, k in zip(ids, kwh, strict=True)
    )
    return {
        "readings/all.csv": rows.to_csv(index=False) + "m2,never,1\n",
        "readings/correction.csv": "meter_id,interval_start,kwh\nm2,2024-01-02T00:00Z,9.5\n",
        "readings/wrong.csv": "meter_id,interval_start,kwh\nm3,2024-01-02T00:00Z,7.5\n",
        "registers/reads.csv": "meter_id,read_at,register_kwh\nm3,2024-01-01T00:00Z,100\nm3,2024-01-08T00:00Z,150\n",
        "weather/daily.csv": "time,temperature_c\n" + "".join(f"2024-01-{day:02},{day % 7}\n" for day in range(1, 22)),
        "meters.csv": "meter_id,feeder_id,building_id\n007,f,b1\nm2,f,b2\nm3,f,b3\n",
        "buildings.csv": "building_id,use\nb1,home\nb2,home\nb3,shop\n",
        "inspections.csv": "meter_id,inspected_on,outcome\nm2,2024-01-10,clear\n",
    }


def main(site: Path, out: Path) -> None:
    def command(*words: str) -> None:
        subprocess.run([sys.executable, "-m", "meter_assets", *words], check=True, cwd=site.parent)

    command("init", site.name, "--timezone", "Europe/London", "--interval-minutes", "60")
    (site / "SIMULATED.txt").write_text("These readings are random numbers.\n")
    for name, text in _files().items():
        (site / "inbox" / name).write_text(text)
    command("forget", "wrong.csv", "--site", site.name)
    command("run", "--site", site.name)
    for name in _files():
        (site / "inbox" / name).unlink()
    command("run", "--site", site.name)
    patterns = (*_KEPT, *(f"{folder}/**/*" for folder in _KEPT_FOLDERS))
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(path for pattern in patterns for path in site.glob(pattern) if path.is_file()):
            archive.write(path, path.relative_to(site))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), Path(sys.argv[2]))
