"""A synthetic camera with exact ground truth.

scene = make_scene("handheld", seed=1)
result = score(scene, Tracker(scene.camera).step, scene.frames(30))
print(result.tracked, result.position_error, result.rotation_error)
"""

from card_tracker.simulation.catalogue import SCENES, make_scene
from card_tracker.simulation.scene import Scene, Truth
from card_tracker.simulation.scoring import Score, score

__all__ = ["SCENES", "Scene", "Score", "Truth", "make_scene", "score"]
