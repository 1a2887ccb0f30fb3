"""Which body is the truth of which card, and in which frame."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from card_tracker.errors import InputError, unknown
from card_tracker.evaluation.fitting import FEWEST_POSES, Pair, fit_at, search_offset
from card_tracker.formats.trajectory import Take, Trajectory
from card_tracker.geometry import se3


def find_name(name: str, names: Sequence[str] | Mapping[str, object], what: str) -> str:
    """The name as the file spells it. Letter case and a leading slash count only where they tell two apart."""
    alike = [each for each in names if each.strip("/").casefold() == name.strip("/ ").casefold()]
    if name not in alike and len(alike) != 1:
        raise unknown(what, name, names)
    return name if name in alike else alike[0]


def read_choices(
    choices: Sequence[str], cards: Mapping[str, Trajectory], bodies: Mapping[str, Trajectory]
) -> dict[str, str]:
    """Each card's body, from a user's BODY or CARD=BODY. A bare body goes with the card that has the most poses."""
    chosen = {}
    for choice in choices:
        card, named, body = choice.partition("=")
        if not named or choice in bodies:
            card, body = _main_card(cards), choice
        card = find_name(card, cards, "card")
        if card in chosen:
            raise InputError(f"Two bodies are given for {card}. Name each card, as in --body {card}={body}.")
        chosen[card] = find_name(body, bodies, "body")
    return chosen


def body_options(cards: Mapping[str, Trajectory], bodies: Mapping[str, Trajectory]) -> dict[str, list[str]]:
    """For the cards that have any, the bodies that could be their truth: those named like them, or the only one.

    Cards of one kind are numbered as they are found, so a body with another number is a candidate too.
    """
    usable = [name for name, body in bodies.items() if len(body) >= FEWEST_POSES]
    marked = [name for name in usable if re.search(r"[_/]truth(/pose)?$", name)]
    # A bag may have one truth both on TF and as a topic.
    marked = [name for name in marked if "/" not in name] or marked
    options = {card: [name for name in marked or usable if _kind(name) == _kind(card)] for card in cards}
    if any(options.values()):
        return {card: names for card, names in options.items() if names}
    if len(marked or usable) == 1:
        return {_main_card(cards): marked or usable}
    if not usable:
        counts = ", ".join(f"{name} has {len(body)}" for name, body in bodies.items())
        raise InputError(f"No body has {FEWEST_POSES} valid poses ({counts}). Check that the mocap tracked it.")
    raise InputError(
        f"The truth has {len(usable)} bodies: {', '.join(usable)}. Say which carries the card with --body BODY, or "
        "with --body CARD=BODY for each card. If one carries the camera, name it with --camera-body."
    )


def best_pair(options: Sequence[Pair], offset: float | None) -> Pair:
    """Of one card's possible bodies, the one whose motion explains the card's best."""
    if len(options) == 1:
        return options[0]

    def evidence(pair: Pair) -> float:
        fit = search_offset(pair) if offset is None else fit_at([pair], offset, most=200)
        return -np.inf if fit is None else fit.evidence

    scores = list(map(evidence, options))
    # Bodies that hold still explain nothing, and then the name decides.
    namesake = next((index for index, pair in enumerate(options) if _card_name(pair.body) == pair.card.lower()), None)
    if namesake is not None and max(scores) - scores[namesake] < len(options[0].estimate):
        return options[namesake]
    return options[int(np.argmax(scores))]


def seen_from(truth: Trajectory, take: Take, camera_body: str) -> Trajectory:
    """A body's poses in the frame of the one that carries the camera."""
    if camera_body == truth.frame:
        return truth
    if camera_body in take.fixed:
        frame, pose = take.fixed[camera_body]
        carrier, known = pose[None], np.ones(len(truth), bool)
    else:
        moving = take.bodies[camera_body].thawed()
        if not len(moving):
            raise InputError(f"The camera's body {camera_body} has no valid pose. Check that the mocap tracked it.")
        frame, carrier, known = moving.frame, moving.at(truth.times), moving.covers(truth.times)
    if frame and truth.frame and frame != truth.frame:
        raise InputError(
            f"The camera's body {camera_body} is in the frame {frame}, and the card's is in {truth.frame}. "
            "Choose bodies of one mocap system."
        )
    poses = se3.invert(carrier) @ truth.poses()
    relative = replace(
        truth,
        positions=poses[:, :3, 3].copy(),
        quaternions=se3.quaternion_from_rotation(poses[:, :3, :3]),
        breaks=truth.breaks + np.cumsum(~known),
        frame=camera_body,
        left_out={**truth.left_out, "without the camera's body": int((~known).sum())},
    )
    return relative.take(known)


def _main_card(cards: Mapping[str, Trajectory]) -> str:
    topics = [name for name in cards if name.startswith("/")]
    if len(cards) > 1 and (topics or any(each.frame for each in cards.values())) and len(set(map(_kind, cards))) > 1:
        raise InputError(f"The estimate could be any of: {', '.join(cards)}. Say which with --body ESTIMATE=BODY.")
    return max(cards, key=lambda name: len(cards[name]))


def _card_name(body: str) -> str:
    """The card that a body is named for: card_0, for card_0_truth or /mocap/card_0/pose."""
    return re.sub(r"([_/]truth)?(/pose)?$", "", body.lower()).split("/")[-1]


def _kind(name: str) -> str:
    return re.sub(r"_\d+$", "", _card_name(name))
