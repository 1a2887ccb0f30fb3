"""Write docs/settings.md and config/params.yaml from the declarations. Run it after changing one."""

import sys
import textwrap
from dataclasses import fields
from pathlib import Path

from card_tracker.graph.arguments import Arguments, as_text
from card_tracker.graph.parameters import ARGUMENTS, NODES, declared

ROOT = Path(__file__).resolve().parents[1]
PAGE = """\
<!-- Written by scripts/write_reference.py. Edit the declarations, and run it again. -->
# Launch arguments and settings

## Launch arguments

`ros2 launch card_tracker demo.launch.py`, `card-tracker run` and `make demo ARGS="..."` take the same
`name:=value` arguments. A misspelt name or a bad value stops them before any node starts.

| Argument | Default | Meaning |
|---|---|---|
{arguments}

An argument that a node needs is also its parameter of the same name, so a node runs alone too:

```bash
ros2 run card_tracker estimator --ros-args -p targets:=targets.yaml -p coast_time:=1.0
```

## Parameters

Copy [config/params.yaml](../config/params.yaml), keep the lines you change, and pass it as `params_file:=FILE`, or to
`card-tracker track` as `--params-file FILE`. An argument overrides the file. Parameters are read once, at the start.

| Parameter | Default | Range | Nodes | Meaning |
|---|---|---|---|---|
{parameters}

In Python, those of `feature_detector` and `estimator` that have a range are the fields of `Settings`:

```python
tracker = Tracker(camera, settings=Settings(coast_time=1.0))
```
"""
FILE = """\
# The default parameters, written by scripts/write_reference.py. Copy it, and pass params_file:=FILE.
/**:
  ros__parameters:
"""


def reference() -> dict[Path, str]:
    parameters = {name: entry for node in NODES for name, entry in declared(node).items() if name not in ARGUMENTS}
    del parameters["wait_for"]  # the launch's own business
    arguments = [_row(f"`{e.name}`", _default(e), e.metadata["description"]) for e in fields(Arguments)]
    rows, lines = [], []
    for name, entry in parameters.items():
        limits, description = entry.metadata["limits"], entry.metadata["description"]
        nodes = ", ".join(node for node in NODES if name in declared(node))
        rows.append(
            _row(f"`{name}`", _default(entry), "{} to {}".format(*limits) if limits else "", nodes, description)
        )
        lines += textwrap.wrap(description, 120, initial_indent="    # ", subsequent_indent="    # ")
        lines.append(f"    {name}: {as_text(entry.default) or repr('')}")
    return {
        ROOT / "docs/settings.md": PAGE.format(arguments="\n".join(arguments), parameters="\n".join(rows)),
        ROOT / "config/params.yaml": FILE + "\n".join(lines) + "\n",
    }


def _default(entry) -> str:
    return f"`{as_text(entry.default)}`" if entry.default != "" else ""


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    if sys.argv[1:] == ["--check"]:
        stale = [path.name for path, text in reference().items() if path.read_text(encoding="utf-8") != text]
        sys.exit(f"Out of date: {', '.join(stale)}. Run: python scripts/write_reference.py" if stale else 0)
    for path, text in reference().items():
        path.write_text(text, encoding="utf-8")
