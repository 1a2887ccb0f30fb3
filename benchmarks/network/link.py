"""A second host, at the far end of a link that delays and loses packets. Needs a network namespace of its own.

The link is two TUN devices and a relay between them, since many kernels lack netem.
"""

from __future__ import annotations

import contextlib
import fcntl
import os
import random
import select
import struct
import subprocess
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterator
from pathlib import Path

_TUNSETIFF, _BARE_IP_PACKETS = 0x400454CA, 0x1001  # from linux/if_tun.h
_ADDRESSES = {"near": "192.0.2.1/24", "far": "192.0.2.2/24"}
_MTU = 1500  # bytes, as on Ethernet and Wi-Fi
# DDS would bypass the link through shared memory, and knows a host by its machine id.
_BOOT = (
    'mount -t tmpfs none /dev/shm && { [ ! -e /etc/machine-id ] || mount --bind "$0" /etc/machine-id; } && echo && cat'
)


class Link:
    """`delay` in seconds and `loss` as a share hold each way. `carried` counts the bytes sent, lost or not."""

    def __init__(self, seed: int) -> None:
        self.delay, self.loss, self.carried = 0.0, 0.0, 0
        self._random = random.Random(seed)
        self._ends = [os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK) for _ in _ADDRESSES]
        for end, name in zip(self._ends, _ADDRESSES, strict=True):
            fcntl.ioctl(end, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _BARE_IP_PACKETS))

    @contextlib.contextmanager
    def far_host(self, folder: Path) -> Iterator[list[str]]:
        """Gives the words that run a command there."""
        (folder / "machine-id").write_text(uuid.uuid4().hex + "\n")
        boot = ["unshare", "--net", "--mount", "sh", "-c", _BOOT, str(folder / "machine-id")]
        with subprocess.Popen(boot, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as host:
            if not (host.stdout and host.stdout.readline()):
                raise SystemExit("The second host could not be made.")
            there = ["nsenter", f"--target={host.pid}", "--net", "--mount", f"--wd={os.getcwd()}"]
            subprocess.run(["ip", "link", "set", "far", "netns", str(host.pid)], check=True)
            for prefix, (name, address) in zip(([], there), _ADDRESSES.items(), strict=True):
                steps = ["link set lo up", f"link set {name} up mtu {_MTU} txqueuelen 5000"]
                steps += [f"address add {address} dev {name}", f"route add 224.0.0.0/4 dev {name}"]
                subprocess.run([*prefix, "ip", "-batch", "-"], input="\n".join(steps), text=True, check=True)
            threading.Thread(target=self._relay, daemon=True).start()
            yield there

    def _relay(self) -> None:
        other = dict(zip(self._ends, self._ends[::-1], strict=True))
        under_way: deque[tuple[float, int, bytes]] = deque()
        with contextlib.suppress(OSError):  # the far host is gone
            while True:
                wait = max(under_way[0][0] - time.monotonic(), 0) if under_way else None
                for end in select.select(self._ends, [], [], wait)[0]:
                    with contextlib.suppress(BlockingIOError):
                        while packet := os.read(end, _MTU):
                            self.carried += len(packet)
                            if self._random.random() >= self.loss:
                                under_way.append((time.monotonic() + self.delay, other[end], packet))
                while under_way and under_way[0][0] <= time.monotonic():
                    os.write(*under_way.popleft()[1:])
