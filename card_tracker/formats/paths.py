"""Names for files whose own names a library cannot take."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

# OpenCV crashes the process on a name that is not UTF-8, and SQLite takes these marks for parts of a URL.
AWKWARD = re.compile("[?#%\ud800-\udfff]")


@contextmanager
def plain_name(path: Path) -> Iterator[Path]:
    """The path, or a link to it while the block lasts. It is absolute, or FFmpeg would read `a:b` as a protocol."""
    path = path.resolve()
    if not AWKWARD.search(str(path)):
        yield path
        return
    with TemporaryDirectory() as folder:
        link = Path(folder, "file" + AWKWARD.sub("_", path.suffix))
        link.symlink_to(path)
        yield link
