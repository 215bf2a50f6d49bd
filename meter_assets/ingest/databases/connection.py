"""Connect to a source's database, and say what went wrong without giving its password away."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote, unquote

import sqlalchemy

from meter_assets.ingest.refusal import Refusal
from meter_assets.settings.ingest import Source

_CONNECT_SECONDS = 20
_LONGEST_MESSAGE = 300


@contextmanager
def connected(source: Source) -> Iterator[sqlalchemy.Connection]:
    """Any failure of the database or its driver becomes a Refusal. Nothing is ever committed."""
    if not (text := os.environ.get(source.url_env)):
        raise Refusal(f"The environment variable {source.url_env} is not set. Set it to the database's URL.")
    try:
        with _engine(source, text).connect() as connection:
            yield connection
    except Refusal:
        raise
    except ImportError as error:
        raise Refusal(f"The database's driver is missing. Install {error.name or 'it'} with pip.") from None
    except Exception as error:
        cause = " ".join(without_secrets(str(getattr(error, "orig", None) or error), text).split())
        raise Refusal(
            f"The fetch failed: {cause[:_LONGEST_MESSAGE].rstrip('.')}. Check the query and the URL in "
            f"{source.url_env}. The next run fetches the same rows."
        ) from None


def without_secrets(message: str, url: str) -> str:
    """A password with a bare @ or / in it is taken apart by the URL's parser, so its pieces are hidden too."""
    secrets = re.findall(r"://[^:/]*:(.*)@", url) + re.findall(r"(?i)(?:password|pwd|token)(?:=|%3d)([^&; ]+)", url)
    pieces = [piece for secret in secrets for piece in (secret, *re.split("[@/:?#]|(?i:%3b)", secret)) if piece]
    forms = {form for piece in (url, *pieces) for form in (piece, unquote(piece), quote(piece, safe=""))}
    return re.sub("|".join(map(re.escape, sorted(forms, key=len, reverse=True))), "***", message)


def _engine(source: Source, text: str) -> sqlalchemy.Engine:
    try:
        url = sqlalchemy.make_url(text)
    except (sqlalchemy.exc.ArgumentError, ValueError):
        raise Refusal(f"{source.url_env} does not hold a URL such as postgresql://user:password@host/name.") from None
    if "@" in (url.host or ""):
        raise Refusal(f"The URL in {source.url_env} has two @ signs. Write the one in the password as %40.")
    if url.drivername in ("postgres", "postgresql"):
        # SQLAlchemy's own choice of driver depends on its version.
        url = url.set(drivername="postgresql+psycopg" if find_spec("psycopg") else "postgresql+psycopg2")
    if url.drivername.startswith("postgresql+psycopg") and "connect_timeout" not in url.query:
        url = url.update_query_dict({"connect_timeout": str(_CONNECT_SECONDS)})
    # SQLite would make an empty database.
    if url.get_backend_name() == "sqlite" and "uri" not in url.query and not Path(url.database or "").is_file():
        raise Refusal(f"There is no database at {url.database}. Correct the URL in {source.url_env}.")
    return sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool, hide_parameters=True)
