"""An estimate against its truth: pair the bodies, align them, and take the differences."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from card_tracker.errors import InputError
from card_tracker.evaluation import doubts, fitting, pairing
from card_tracker.evaluation.alignment import Alignment
from card_tracker.evaluation.errors import CardErrors, measure_errors
from card_tracker.evaluation.fitting import FEWEST_POSES, Fit, Pair
from card_tracker.formats.trajectory import Take, Trajectory
from card_tracker.geometry.hand_eye import fit_rigid

MODES = ("none", "world", "full")


@dataclass(frozen=True, eq=False)
class Comparison:
    mode: str  # one of MODES, or "saved"
    alignment: Alignment
    sigmas: dict[str, float]  # of what was fitted, by the name of the quantity with its unit
    cards: list[CardErrors]
    warnings: list[str]


def compare(
    estimate: Take,
    truth: Take,
    align: str | Alignment = "full",
    time_offset: float | None = None,
    bodies: Sequence[str] = (),
    camera_body: str | None = None,
) -> Comparison:
    """Compare every card that has a body in the truth.

    `align` is one of MODES, or the transforms to use. The offset is found unless given. Each of `bodies` is BODY or
    CARD=BODY, and `camera_body` names the body that carries a camera that moves.
    """
    saved, mode = (align, "saved") if isinstance(align, Alignment) else (None, align)
    cards = {name: _tracked(card) for name, card in estimate.bodies.items() if len(_tracked(card)) >= FEWEST_POSES}
    if not cards:
        raise InputError(f"The estimate has no card with {FEWEST_POSES} tracked poses. Track a longer clip.")
    if camera_body := camera_body or (saved.camera_body if saved else None):
        camera_body = pairing.named_camera_body(camera_body, truth)
    carriers = {name: body for name, body in truth.bodies.items() if name != camera_body}
    if camera_body and not carriers:
        raise InputError(
            f"{camera_body} is the truth's only body, so none is left for a card. Leave out --camera-body."
        )
    options = pairing.chosen_bodies(bodies, cards, carriers)
    options = options or pairing.possible_bodies(cards, carriers, saved.bodies if saved else {}, placed=mode == "none")
    if not camera_body and not saved:
        card, (body, *_) = next(iter(options.items()))
        camera_body = pairing.recorded_camera_body(truth, body, cards[card].frame)
    pairs = _pairs(cards, options, truth, camera_body, time_offset)
    doubts.check_units(pairs[0])
    pairs, fit, warnings = _find_offset(pairs, time_offset)
    alignment = Alignment(fit.offset, bodies={pair.card: pair.body for pair in pairs}, camera_body=camera_body)
    body_from_card = dict(zip(alignment.bodies, fit.solution.x, strict=True))
    best = replace(alignment, world_from_camera=fit.solution.y, body_from_card=body_from_card)
    if mode == "full":
        alignment = best
        warnings += doubts.of_full_fit(pairs, fit.solution)
    elif mode == "world":
        ours, theirs = _matched_positions(pairs, fit.offset)
        alignment = replace(alignment, world_from_camera=fit_rigid(ours, theirs))
        warnings += doubts.of_world_fit(theirs)
    elif saved:
        alignment = replace(alignment, world_from_camera=saved.world_from_camera, body_from_card=_reused(saved, pairs))
    errors = [measure_errors(pair, alignment, best, estimate.bodies[pair.card], estimate.image_times) for pair in pairs]
    warnings += [warning for card in errors for warning in doubts.of_errors(card)]
    if not bodies and (others := [name for name in estimate.bodies if name not in alignment.bodies]):
        warnings.append(f"Not evaluated, for want of truth: {', '.join(others)}. Pair them with --body CARD=BODY.")
    sigmas = doubts.sigmas(fit, mode == "full")
    return Comparison(mode, alignment, sigmas, errors, warnings)


def _tracked(card: Trajectory) -> Trajectory:
    return card if card.coasting is None else card.take(~card.coasting)


def _pairs(
    cards: dict[str, Trajectory],
    options: dict[str, list[str]],
    truth: Take,
    camera_body: str | None,
    offset: float | None,
) -> list[Pair]:
    """Each card with the best of its possible bodies, the card with the most poses first."""
    bodies = {name: truth.bodies[name].thawed() for names in options.values() for name in names}
    if camera_body:
        bodies = {name: pairing.seen_from(body, truth, camera_body) for name, body in bodies.items()}
    pairs = []
    for card in sorted(options, key=lambda card: -len(cards[card])):
        usable = [name for name in options[card] if len(bodies[name]) >= FEWEST_POSES]
        if not usable:
            name = options[card][0]
            raise InputError(f"The body {name} has {len(bodies[name])} valid poses. Choose another with --body.")
        pairs.append(pairing.best_pair([Pair(card, name, cards[card], bodies[name]) for name in usable], offset))
    return pairs


def _find_offset(pairs: list[Pair], given: float | None) -> tuple[list[Pair], Fit, list[str]]:
    """The pairs that overlap in time, the full model's fit to them, and what is doubtful about the offset."""
    warnings = []
    if given is None:
        searches = (fitting.search_offset(pair) for pair in pairs)
        rough = next((fit for fit in searches if fit and doubts.shows_offset(fit)), None)
        if rough:
            pairs = _overlapping(pairs, rough.offset)
            fit = fitting.fit_with_offset(pairs, rough)
            return pairs, fit, doubts.of_offset(fit)
        warnings.append(doubts.NO_OFFSET)
    overlapping = _overlapping(pairs, given or 0.0)
    if not overlapping or (fixed := fitting.fit_at(overlapping, given or 0.0)) is None:
        raise fitting.no_overlap(pairs[0], given)
    return overlapping, fixed, warnings


def _overlapping(pairs: list[Pair], offset: float) -> list[Pair]:
    return [pair for pair in pairs if len(pair.matched(offset)) >= FEWEST_POSES]


def _matched_positions(pairs: list[Pair], offset: float) -> tuple[np.ndarray, np.ndarray]:
    matched = [(pair, pair.matched(offset)) for pair in pairs]
    ours = np.concatenate([pair.estimate.positions[rows] for pair, rows in matched])
    return ours, np.concatenate([pair.truth.at(pair.estimate.times[rows] + offset)[:, :3, 3] for pair, rows in matched])


def _reused(saved: Alignment, pairs: list[Pair]) -> dict[str, np.ndarray]:
    """Each card's saved place on its body. It belongs to the body, since a card's number may change between takes."""
    by_body = {
        pairing.plain_name(body): saved.body_from_card.get(card, np.eye(4)) for card, body in saved.bodies.items()
    }
    places = {}
    for pair in pairs:
        place = by_body.get(pairing.plain_name(pair.body), saved.body_from_card.get(pair.card))
        if place is None and len(saved.body_from_card) > 1:
            raise InputError(f"The saved alignment knows neither {pair.card} nor {pair.body}. Use --align full.")
        places[pair.card] = next(iter(saved.body_from_card.values()), np.eye(4)) if place is None else place
    return places
