"""docs/papers.md copies figures from the other pages, and must not fall behind them."""

import shlex
import shutil
from pathlib import Path

import pytest

from card_tracker.cli.main import COMMANDS
from card_tracker.simulation import SCENES

pytest.importorskip("matplotlib", "3.7")
ROOT = Path(__file__).parents[2]


@pytest.fixture
def rewrite(tmp_path, monkeypatch):
    """Writes the page again in a copy of the docs, and gives its text."""
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks import papers
    from benchmarks.report import Report

    for page in ROOT.glob("docs/*.md"):
        shutil.copy(page, tmp_path)

    def rewritten():
        papers.run(Report([1], True, tmp_path / "out", tmp_path))
        return (tmp_path / "papers.md").read_text(encoding="utf-8")

    return rewritten


def test_the_page_is_up_to_date(rewrite):
    current = (ROOT / "docs/papers.md").read_text(encoding="utf-8")
    assert rewrite() == current, 'Run make bench ARGS="papers --write-docs"'


def test_a_new_figure_is_copied_and_a_lost_one_is_an_error(rewrite, tmp_path):
    page = tmp_path / "estimators.md"
    text = page.read_text(encoding="utf-8")
    page.write_text(text.replace("| Analytical ", "| Analytical | 4321 | 8.7 |"), encoding="utf-8")
    assert "4321 / 8.7" in rewrite()
    page.write_text(text.replace("| Analytical ", "| Renamed "), encoding="utf-8")
    with pytest.raises(SystemExit, match="has no cell"):
        rewrite()


def test_each_systems_code_and_command_exist(rewrite):
    from benchmarks.__main__ import PARTS
    from benchmarks.papers import PAPERS

    for system in (system for systems in PAPERS.values() for system in systems):
        assert (ROOT / system.code).exists() or (ROOT / "card_tracker" / system.code).exists(), system.code
        program, command, *arguments = shlex.split(system.command)
        if program == "make":
            assert arguments[0].removeprefix("ARGS=") in PARTS
        else:
            scenes = [word.rpartition(":")[2] for word in arguments if word.startswith("source:=")]
            assert command in COMMANDS and set(scenes) <= set(SCENES)
