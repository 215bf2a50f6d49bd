"""The files in the inbox, and what each is for."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from meter_assets.ingest.store.catalogue import RECORD_KINDS, SERIES_KINDS

_TEMPORARY = re.compile(
    r"^(\.|~|__MACOSX$)|(\.(part|partial|filepart|tmp|temp|crdownload|download|lock|swp)|~|:Zone\.Identifier)$|^(thumbs\.db|desktop\.ini|readme(\.\w+)?)$",
    re.I,
)


class InboxFile(NamedTuple):
    """`name` is the path inside the inbox. `kind` is None for a file in no known place."""

    name: str
    path: Path
    kind: str | None
    size: int
    modified_ns: int

    def is_unchanged(self) -> bool:
        try:
            stat = self.path.stat()
        except FileNotFoundError:
            return False
        return (stat.st_size, stat.st_mtime_ns) == (self.size, self.modified_ns)


def list_inbox(inbox: Path) -> list[InboxFile]:
    """Every file but hidden, temporary and lock files, sorted by name. Linked folders are followed once."""
    files, visited = [], {os.path.realpath(inbox)}
    for folder, folders, names in os.walk(inbox, followlinks=True):
        for name in sorted(folders):
            real = os.path.realpath(Path(folder, name))
            if _TEMPORARY.search(name) or real in visited:
                folders.remove(name)
            visited.add(real)
        folders.sort()
        for name in names:
            path = Path(folder, name)
            try:
                stat = path.stat()
            except OSError:
                continue
            if path.is_file() and not _TEMPORARY.search(name):
                inside = name_in_inbox(path, inbox)
                files.append(InboxFile(inside, path, kind_of(inside), stat.st_size, stat.st_mtime_ns))
    return sorted(files)


def name_in_inbox(path: Path, inbox: Path) -> str:
    return os.fsencode(path.relative_to(inbox).as_posix()).decode(errors="backslashreplace")


def kind_of(name: str) -> str | None:
    """From the first folder, or the name of a file that is in none: meters.csv and Meters.xlsx are both meters."""
    first = name.lower().partition("/")[0] if "/" in name else name.lower().partition(".")[0]
    return first if first in (*SERIES_KINDS, *RECORD_KINDS) else None
