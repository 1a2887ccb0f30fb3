"""The `card-tracker` command, as a user runs it."""

import subprocess
import sys
from pathlib import Path

_INSTALLED = Path(sys.executable).with_name("card-tracker")
COMMAND = [str(_INSTALLED)] if _INSTALLED.exists() else [sys.executable, "-m", "card_tracker.cli.main"]


def card_tracker(*arguments, status=0, **options):
    result = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    return result
