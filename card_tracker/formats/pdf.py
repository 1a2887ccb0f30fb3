"""Just enough of PDF to print shapes and labels at true size. Lengths are in metres from a page's bottom left."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

_POINTS = 72 / 0.0254  # in a metre
_FONT = "<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica /Encoding /WinAnsiEncoding >>"  # every viewer has it


class Page:
    """A place is a complex number, x + iy, with y up."""

    def __init__(self, size: complex) -> None:
        self.size = size
        self.drawing: list[str] = []

    def fill(self, polygons: Iterable[Iterable[complex]], grey: float = 0.0) -> None:
        """As one shape, so that no seam shows where they touch. They must all run the same way round."""
        steps = [f"{_place(point)} {'l' if n else 'm'}" for polygon in polygons for n, point in enumerate(polygon)]
        if steps:
            self.drawing.append(f"{grey:g} g {' '.join(steps)} f")

    def write(self, text: str, start: complex, height: float) -> None:
        """One line in black, from the left end of its baseline."""
        literal = re.sub(r"[^ -~]|[()\\]", lambda found: f"\\{found[0].encode('cp1252', 'replace')[0]:03o}", text)
        self.drawing.append(f"0 g BT /Plain {height * _POINTS:.2f} Tf {_place(start)} Td ({literal}) Tj ET")


def encode(pages: Sequence[Page]) -> bytes:
    """The file, which asks viewers not to scale it to fit the paper."""
    kids = " ".join(f"{4 + 2 * number} 0 R" for number in range(len(pages)))
    objects = [
        "<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>",
        f"<< /Type /Pages /Kids [{kids}] /Count {len(pages)} >>",
        _FONT,
    ]
    for page in pages:
        drawing = "\n".join(page.drawing)
        objects += [
            f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {_place(page.size)}] /Contents {len(objects) + 2} 0 R "
            "/Resources << /Font << /Plain 3 0 R >> >> >>",
            f"<< /Length {len(drawing)} >>\nstream\n{drawing}\nendstream",
        ]
    body, index = "%PDF-1.6\n", f"xref\n0 {len(objects) + 1}\n0000000000 65535 f \n"
    for number, text in enumerate(objects, start=1):
        index += f"{len(body):010d} 00000 n \n"
        body += f"{number} 0 obj\n{text}\nendobj\n"
    trailer = f"trailer\n<< /Size {len(objects) + 1} /Root 1 0 R >>\nstartxref\n{len(body)}\n%%EOF\n"
    return (body + index + trailer).encode("ascii")


def _place(point: complex) -> str:
    return f"{point.real * _POINTS:.3f} {point.imag * _POINTS:.3f}"
