"""Recovery: one loop over starts, whatever the kind of target."""

from __future__ import annotations

from collections.abc import Sequence

from card_tracker.features.parts import USUAL, Fit, Frame, Instance, Observation, Recipe, Refiner

BETTER = 0.03  # gain in quality by which a later start must beat an earlier, likelier one


def refine(frame: Frame, recipes: Sequence[Recipe], instances: Sequence[Instance]) -> dict[Instance, Observation]:
    """An observation of each instance that is seen."""
    observations: dict[Instance, Observation] = {}
    for recipe in recipes:
        own = [instance for instance in instances if instance.target in recipe.targets]
        if own and (fits := _best_fits(frame, recipe.refiner, own)):
            observations |= zip(fits, recipe.refiner.accept(frame, list(fits.values())), strict=True)
    return observations


def _best_fits(frame: Frame, refiner: Refiner, instances: list[Instance]) -> dict[Instance, Fit]:
    """Each instance goes through its starts until one fits about as well as usual. Each round is one batch."""
    pending, best = dict(zip(instances, refiner.starts(frame, instances), strict=True)), dict[Instance, Fit]()
    while starts := {each: start for each, rest in pending.items() if (start := next(rest, None)) is not None}:
        for each, fit in zip(starts, refiner.fit(frame, list(starts.values())), strict=True):
            if fit and (each not in best or fit.quality > best[each].quality + BETTER):
                best[each] = fit
        unsettled = (each for each in starts if each not in best or best[each].quality < USUAL * each.usual_quality)
        pending = {each: pending[each] for each in unsettled}
    return best
