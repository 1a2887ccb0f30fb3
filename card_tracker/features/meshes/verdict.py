"""Whether a fit is the object. The more places were tried to get it, the more the image must bear it out.

Support is as in `candidates.Evidence`. True fits of an exact model have 0.6 to 0.95, and of a crude one about 0.4.
In a room without the object, one fit reaches about 0.3, and the best of a wide search about 0.55.
"""

from __future__ import annotations

from card_tracker.features.meshes.fit import Fit

SURE = 0.62  # support that needs nothing else, near an expected pose
_SURE_ANYWHERE = 0.72  # and after a search of the whole image
_LIKELY = 0.3  # support that is enough with the object's colours or marks, or just where it was said to be
_FAMILIAR = 0.25  # share of the samples, for those colours
_WELL_KNOWN = 0.45  # both of those, after a gap in which the object may have gone
_FAINT, _FADED = 0.15, 0.4  # the least support with marks, and its least share of the best that the object has had
_MOST_MARKS = 0.5  # share of a learned view's, which prove that it is the same side of the same thing
_PRINTED = 20  # marks on a view, above which it must be recognised by them: a box has the same edges from behind
_EXACT_WORTH, _MARKS_WORTH = 0.2, 0.15  # against support, in choosing between fits


def merit(fit: Fit | None) -> float:
    """For choosing between fits to one image."""
    if fit is None:
        return -1.0
    marks = fit.marks.share if fit.marks else 0.0
    return fit.evidence.support + _EXACT_WORTH * float(fit.exact.mean()) + _MARKS_WORTH * marks


def is_held(fit: Fit, best_support: float) -> bool:
    """For an object that was seen in the last frame. Marks alone will not do, since they can lie on what covers it."""
    support = fit.evidence.support
    if fit.marks and support >= max(_FAINT, _FADED * best_support):
        return True
    return support >= (_LIKELY if fit.evidence.familiar >= _FAMILIAR else SURE)


def is_there(fit: Fit) -> bool:
    """For a fit near a pose that was given or predicted."""
    return (
        fit.evidence.support >= SURE
        or _is_recognised(fit)
        or min(fit.evidence.familiar, fit.evidence.support) > _WELL_KNOWN
    )


def is_as_given(fit: Fit) -> bool:
    """For a fit that has barely moved from the pose at which the user says that tracking starts."""
    return fit.evidence.support >= _LIKELY


def is_found(fit: Fit, marks_in_view: int) -> bool:
    """For a fit that a search proposed, from a view with so many marks."""
    if marks_in_view >= _PRINTED:
        return _is_recognised(fit)
    return fit.evidence.support >= (SURE if fit.evidence.familiar >= _FAMILIAR else _SURE_ANYWHERE)


def is_printed(marks_in_view: int) -> bool:
    return marks_in_view >= _PRINTED


def _is_recognised(fit: Fit) -> bool:
    return fit.marks is not None and fit.marks.share >= _MOST_MARKS and fit.evidence.support >= _LIKELY
