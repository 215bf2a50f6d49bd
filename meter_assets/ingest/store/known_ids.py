"""Notice ids that have lost their leading zeros. They are never merged, because 007 and 7 may be two meters."""

import json
from collections.abc import Callable
from pathlib import Path

from meter_assets.warehouse.layout import write_text

_FILE = "numeric_ids.json"


def note_ids(root: Path, ids_by_file: dict[str, set[str]]) -> list[str]:
    """Remember the all-digit ids of new files, and warn of each file in which one has a near twin."""
    new = {name: {meter for meter in ids if meter.isdigit()} for name, ids in ids_by_file.items()}
    if not any(new.values()):
        return []
    known = _known(root)
    spellings: dict[str, list[str]] = {}
    for meter in sorted(known.union(*new.values())):
        spellings.setdefault(meter.lstrip("0"), []).append(meter)
    warnings = []
    for name, ids in new.items():
        if twins := next(
            (found for meter in sorted(ids - known) if len(found := spellings[meter.lstrip("0")]) > 1), None
        ):
            warnings.append(
                f"{name}: the ids {' and '.join(twins)} differ only in leading zeros, and are kept apart. "
                "If a spreadsheet dropped the zeros, `meter-assets forget` the damaged file and export it again with "
                "the ids as text."
            )
    if any(ids - known for ids in new.values()):
        write_text(root / _FILE, json.dumps(sorted(known.union(*new.values()))))
    return warnings


def drop_ids(root: Path, is_dropped: Callable[[str], bool]) -> None:
    write_text(root / _FILE, json.dumps(sorted(meter for meter in _known(root) if not is_dropped(meter))))


def _known(root: Path) -> set[str]:
    try:
        return set(map(str, json.loads((root / _FILE).read_bytes())))
    except (FileNotFoundError, ValueError, TypeError):
        return set()
