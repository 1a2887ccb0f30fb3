import subprocess
import sys

import pytest
from commands import card_tracker

from card_tracker import __version__
from card_tracker.cli.main import COMMANDS, main


def test_help_lists_every_command_and_the_version_is_the_packages():
    text = card_tracker("--help").stdout
    assert all(f"\n  {name} " in text for name in COMMANDS)
    assert card_tracker("--version").stdout.split() == ["card-tracker", __version__]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_explains_itself(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    assert capsys.readouterr().out.startswith(f"usage: card-tracker {name}")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["trak"], "Did you mean 'track'?"),
        (["--verbose"], "--verbose"),
        (["track", "clip.mp4"], "--out"),
        (["track", "clip.mp4", "--out", "x", "--cam", "y"], "Unrecognized arguments: --cam"),
        (["track", "clip.mp4", "--out", "x", "--duration", "nan"], "seconds above 0"),
    ],
)
def test_a_wrong_command_line_gets_one_line(arguments, message, capsys):
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def without(modules, *arguments):
    script = f"import sys; sys.modules.update(dict.fromkeys({modules})); from card_tracker.cli.main import main"
    command = [sys.executable, "-c", f"{script}; sys.exit(main())", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_tracking_needs_no_other_commands_libraries(tmp_path):
    result = without(
        ["rclpy", "rosbags", "scipy", "matplotlib"], "track", "simulation", "--duration", 0.1, "--out", tmp_path
    )
    assert result.returncode == 0, result.stderr


def test_a_missing_library_is_named(tmp_path):
    result = without(["tqdm"], "simulate", "--out", tmp_path)
    assert result.returncode == 1
    assert result.stderr.splitlines() == [
        "card-tracker: This command needs the Python module 'tqdm'. Install it, or run `make setup`."
    ]
