"""The files that are installed beside the code, and the environment that makes images flow fast."""

from __future__ import annotations

import contextlib
import itertools
import os
import random
import socket
from collections.abc import Iterator, Mapping
from pathlib import Path

from card_tracker.errors import InputError

RESTART = "CARD_TRACKER_RESTART"  # its number, in the environment of a node that takes a killed one's place
_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")  # from Kilted on, and before
_KILTED = 9  # rclpy's major version
_PROFILES_IN_FOLDER = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")  # Fast DDS loads these unasked
_PRIVATE_DOMAINS = range(50, 102)  # above the ids that people pick, and below Linux's ephemeral ports
_LATER_PARTICIPANTS = range(10, 30)  # past a graph's own, and within the 32 that ROS looks for on one host
_TUNING = {
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),  # bytes: keep images on the heap, or each one faults its pages in anew
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
    "OPENBLAS_NUM_THREADS": "1",  # the matrices are tiny, and idle threads spin
}
_restarts = itertools.count()


def resource(name: str) -> Path:
    """A file under config/, launch/ or rviz/, in a checkout or in the share folder of a pip or colcon install."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package.parent, *(prefix / "share" / package.name for prefix in package.parents)):
        if (folder / name).is_file():
            return folder / name
    raise InputError(f"{name} is not installed beside {package}. Install card_tracker again.")


def scene_library(scene: str) -> str:
    """The targets that a simulated scene shows, unless they are plain cards."""
    try:
        return str(resource(f"config/scenes/{scene}/targets.yaml")) if scene.isidentifier() else ""
    except InputError:
        return ""


def node_environment(current: Mapping[str, str] = os.environ) -> dict[str, str]:
    """The variables to add for a node's process. Whatever the user has set is left alone."""
    added = {name: value for name, value in _TUNING.items() if name not in current}
    chosen = any(map(current.get, (*_PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS")))
    if not chosen and not any(map(os.path.exists, _PROFILES_IN_FOLDER)):
        # Under these settings ROS adds its local transport to a profile's, so the profile must be local too.
        local = current.get("ROS_LOCALHOST_ONLY") == "1" or (
            current.get("ROS_AUTOMATIC_DISCOVERY_RANGE") in ("LOCALHOST", "OFF") and not current.get("ROS_STATIC_PEERS")
        )
        profile = resource("config/fastdds_loopback.xml" if local else "config/fastdds.xml")
        added |= profile_variables(profile)
    return added


def private_environment() -> dict[str, str]:
    """The variables that keep a graph on 127.0.0.1, and in a domain that nothing else on this host is using."""
    return profile_variables(resource("config/fastdds_loopback.xml")) | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",  # the other ranges override the profile's addresses
        "ROS_DOMAIN_ID": str(_free_domain()),
    }


def profile_variables(profile: Path) -> dict[str, str]:
    """Older releases read only the old name, and newer ones complain of it."""
    from importlib import metadata

    with contextlib.suppress(metadata.PackageNotFoundError):
        if int(metadata.version("rclpy").partition(".")[0]) >= _KILTED:
            return {_PROFILE_VARIABLES[0]: str(profile)}
    return dict.fromkeys(_PROFILE_VARIABLES, str(profile))


def restarted(environment: dict[str, str]) -> dict[str, str]:
    return environment | {RESTART: str(next(_restarts))}


@contextlib.contextmanager
def on_new_ports() -> Iterator[None]:
    """Keep a restarted node that is made in this block off the DDS ports that killed nodes have lately left.

    Peers take a newcomer at a known address for the dead one, and greet it only at their next round, up to 3 s later.
    """
    texts = (os.environ.get(name, "") for name in ("ROS_DOMAIN_ID", RESTART))
    domain, restart = (int(text) if text.isdecimal() else 0 for text in texts)
    first, participant = _first_port(domain), _LATER_PARTICIPANTS[restart % len(_LATER_PARTICIPANTS)]
    with contextlib.ExitStack() as held:
        for port in range(first, first + 2 * participant):
            with contextlib.suppress(OSError, OverflowError):
                held.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
        yield


def _first_port(domain: int) -> int:
    """RTPS gives each participant two ports, from this one up."""
    return 7410 + 250 * domain


def _free_domain() -> int:
    for domain in random.SystemRandom().sample(_PRIVATE_DOMAINS, len(_PRIVATE_DOMAINS)):
        with contextlib.suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", _first_port(domain)))
            break
    return domain
