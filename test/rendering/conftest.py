from pathlib import Path

import pytest

from card_tracker.rendering.augment import best_painter, why_simpler
from card_tracker.rendering.opengl import OpenGLPainter
from card_tracker.rendering.software import SoftwarePainter


@pytest.fixture(params=["OpenGL", "simpler"])
def painter(request):
    if request.param == "simpler":
        return SoftwarePainter()
    if not isinstance(best_painter(), OpenGLPainter):
        pytest.skip(why_simpler())
    return best_painter()


@pytest.fixture
def measures(monkeypatch):
    """The benchmark's measures, which compare with OpenCV's projection and the simulator's ray casting."""
    pytest.importorskip("cv2", "4.7")
    pytest.importorskip("matplotlib", "3.7")
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks import ar

    return ar
