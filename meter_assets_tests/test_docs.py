"""The manual's examples run, its links lead somewhere, and its references match the code."""

import doctest
import importlib
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import meter_assets
from meter_assets.cli.main import app
from meter_assets.settings import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(language, pages=PAGES):
    return [block for page in pages for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)]


def commands(block):
    return [shlex.split(line, comments=True)[1:] for line in block.splitlines() if line.startswith("meter-assets ")]


def test_the_generated_references_are_current():
    for name, page in runpy.run_path(ROOT / "docs" / "generate.py")["PAGES"].items():
        assert (ROOT / "docs" / name).read_text().splitlines() == list(page()), "run `make docs`"


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks("python"):
        exec(block, names)
    assert len(names["estimates"]) == 24


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in meter_assets.__all__ if not (getattr(meter_assets, name) and f"`{name}" in page)] == []


@pytest.mark.parametrize("sql", blocks("sql"), ids=lambda sql: " ".join(sql.split())[:40])
def test_a_query_runs(built, sql):
    assert len(meter_assets.query(built, sql).columns)


@pytest.mark.parametrize("text", blocks("toml"), ids=lambda text: " ".join(text.split())[:40])
def test_settings_are_valid_and_change_something(text):
    assert Settings.model_validate({"timezone": "UTC"} | tomllib.loads(text)) != Settings(timezone="UTC")


def test_commands_use_real_options():
    shown = [words for block in blocks("sh") for words in commands(block)]
    assert len(shown) > 4
    for name, *words in shown:
        options = {option for parameter in get_command(app).commands[name].params for option in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= options


def test_the_readme_leads_from_a_csv_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (own_data,) = [block for block in blocks("sh", PAGES[:1]) if "meter-assets init" in block]
    init, *rest = commands(own_data)
    assert CliRunner().invoke(app, init).exit_code == 0
    Path(init[1], "inbox", "readings", "mine.csv").write_text(
        "meter_id,interval_start,kwh\n" + "".join(f"A,2024-01-01 {hour:02}:00,0.5\n" for hour in range(24))
    )
    assert [CliRunner().invoke(app, words).exit_code for words in rest] == [0] * len(rest)
    assert Path(init[1], "report", "index.html").exists()


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())]
    assert links and [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_docstring_examples_run():
    paths = [path for path in (ROOT / "meter_assets").rglob("*.py") if ">>> " in path.read_text()]
    modules = [importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)) for path in paths]
    assert modules and [module.__name__ for module in modules if doctest.testmod(module).failed] == []
