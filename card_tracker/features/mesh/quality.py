"""Whether a fit is the object. The more places were tried to get it, the more the image must bear it out.

Support is as in `candidates.Evidence`. True fits of an exact model have 0.6 to 0.95, and of a crude one about 0.4.
Without the object, one fit reaches about 0.3. A search among screens and books can reach 0.9 for a box, so a find
must also have the object's colours and marks.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from card_tracker.features.mesh.fit import Fit
from card_tracker.geometry import se3

_SURE = 0.62  # support that a start needs, with the object's colours if they are known
ROUGH_TURN, _ROUGH_RANGE = 0.6, 0.3  # radians, and share of the range, by which a rough pose can be off
UNMISTAKABLE = 0.75  # support that overrules the wrong colours there, as after a change of light
_MOSTLY_EXACT, _EXACT = 0.35, 0.6  # shares of the samples that must be exact too, for a start on each of those
_LIKELY = 0.3  # support that is enough with the object's colours or marks, or just where it was said to be
_FAMILIAR, _MOSTLY = 0.25, 0.55  # shares that have those colours beside them: of the samples, and of the support
PROMISING = 0.45  # merit that is worth more fits, and both those shares after a gap in which the object may have gone
_FAINT, _FADED = 0.15, 0.4  # the least support with marks, and its least share of the best that the object has had
_SAME, _OWN_COLOURS, _ALIEN_COLOURS = 0.9, 0.8, 0.65  # as in `Palette.match`
_SURE_OF_GREY = 0.7  # support that a find needs if they are grey
_MOST_MARKS = 0.5  # share of a learned view's, which prove that it is the same side of the same thing
_FLAT = 0.1  # thickness over length
_EXACT_WORTH, _MARKS_WORTH = 0.2, 0.15  # against support, in choosing between fits


@dataclass(frozen=True)
class Likeness:
    """How a fit compares with the learned views, from 0 to 1. None where nothing was learned."""

    colours: float | None
    marks: float | None
    is_recent: bool  # the object was seen so lately that the light is the same, and a better find may yet come
    is_grey: bool  # as is most of a room, so that its colours prove less


def merit(fit: Fit | None) -> float:
    """For choosing between fits to one image."""
    if fit is None:
        return -1.0
    marks = fit.marks.share if fit.marks else 0.0
    return fit.evidence.support + _EXACT_WORTH * np.count_nonzero(fit.exact) / len(fit.exact) + _MARKS_WORTH * marks


def is_held(fit: Fit, best_support: float) -> bool:
    """For an object that was seen in the last frame. Marks alone will not do, since they can lie on what covers it."""
    support = fit.evidence.support
    if fit.marks and support >= max(_FAINT, _FADED * best_support):
        return True
    return (support >= _LIKELY and fit.evidence.familiar >= max(_FAMILIAR, _MOSTLY * support)) or _is_unmistakable(fit)


def is_there(fit: Fit, guess: np.ndarray, likeness: Likeness) -> bool:
    """For a fit from a pose that was given or predicted."""
    evidence = fit.evidence
    is_known = min(evidence.familiar, evidence.support) > PROMISING and likeness.marks is None
    is_first = likeness.colours is None and is_sure(fit)
    return is_found(fit, guess, likeness) or (_is_near(fit, guess) and (is_known or is_first or _is_unmistakable(fit)))


def is_as_given(fit: Fit) -> bool:
    """For a fit that has barely moved from the pose at which the user says that tracking starts."""
    return fit.evidence.support >= _LIKELY


def is_found(fit: Fit, guess: np.ndarray, likeness: Likeness) -> bool:
    """For a fit that a search proposed."""
    if likeness.marks is not None:
        marks = max(likeness.marks, fit.marks.share if fit.marks else 0)
        return marks >= _MOST_MARKS and fit.evidence.support >= _LIKELY
    if likeness.colours is None:
        return _is_near(fit, guess) and _is_unmistakable(fit)
    is_clear = is_sure(fit) and (fit.evidence.support >= _SURE_OF_GREY or not likeness.is_grey)
    return _is_near(fit, guess) and is_clear and likeness.colours >= (_SAME if likeness.is_recent else _OWN_COLOURS)


def is_alien(likeness: Likeness) -> bool:
    """Whether a proposal is so unlike the object that a better fit is not worth seeking."""
    return likeness.colours is not None and likeness.colours < _ALIEN_COLOURS


def is_sure(fit: Fit) -> bool:
    return fit.evidence.support >= _SURE and fit.exact.mean() >= _MOSTLY_EXACT


def _is_unmistakable(fit: Fit) -> bool:
    return fit.evidence.support >= UNMISTAKABLE and fit.exact.mean() >= _EXACT and not _is_flat(fit)


def _is_near(fit: Fit, guess: np.ndarray) -> bool:
    """A fit that may wander far enough will settle on something."""
    change = se3.difference(fit.pose, guess)
    return bool(
        np.linalg.norm(change[3:]) < ROUGH_TURN and abs(change[2]) < _ROUGH_RANGE * fit.projection.places[:, 2].mean()
    )


def _is_flat(fit: Fit) -> bool:
    """Whether the edges that were found lie in one plane, as those of any screen or book do."""
    spreads = np.linalg.eigvalsh(np.cov(fit.projection.places[fit.evidence.found].T))
    return bool(spreads[0] < _FLAT**2 * spreads[2])
