"""A live connection to Motive: unicast or multicast, whichever it is set to, and back after it restarts."""

from __future__ import annotations

import contextlib
import ipaddress
import select
import socket
import struct
import sys
import time
from typing import NamedTuple

from card_tracker.errors import InputError
from card_tracker.formats import natnet
from card_tracker.formats.natnet import Message

_LARGEST_PACKET = 65535
_REQUEST_PERIOD = 0.5  # seconds between keep-alives, and between tries of an unanswered request
_SILENCE = 1.5  # seconds without a frame after which Motive may have restarted, with other settings
_SO_TIMESTAMP, _TIMEVAL = 29, struct.Struct("ll")  # Linux's, which Python does not name


class Sample(NamedTuple):
    age: float  # seconds from mid-exposure to now
    bodies: list[natnet.Body]


class NatNetClient:
    """Call `receive` in a loop. `names` holds the rigid bodies' names by id, once Motive has sent them."""

    def __init__(self, host: str, port: int = natnet.COMMAND_PORT) -> None:
        try:
            self._address = (socket.gethostbyname(host), port)
        except (OSError, UnicodeError):
            raise InputError(f"Cannot find the host '{host}'. Give the address of Motive's Local Interface.") from None
        if ipaddress.ip_address(self._address[0]).is_multicast:
            raise InputError(f"{host} is a multicast group. Give the address of Motive's Local Interface instead.")
        self.server: natnet.Server | None = None
        self.names: dict[int, str] = {}
        self._command: socket.socket | None = None
        self._data: socket.socket | None = None
        self._needs_names = True
        self._requested = self._heard = -float("inf")
        self._previous: tuple[int, list[natnet.Body]] | None = None

    @property
    def flags_lost_bodies(self) -> bool:
        return self.server is not None and self.server.version >= (2, 6)

    def receive(self, timeout: float) -> Sample | None:
        """The next frame, if the next packet is one. A broken packet raises InputError, and the client goes on."""
        self._keep_up()
        sockets = [opened for opened in (self._command, self._data) if opened]
        for ready in select.select(sockets, [], [], timeout)[0]:
            packet, ancillary, _, sender = ready.recvmsg(_LARGEST_PACKET, socket.CMSG_SPACE(_TIMEVAL.size))
            if sender[0] == self._address[0]:  # two Motives may share a group
                return self._handle(packet, _arrival(ancillary))
        return None

    def close(self) -> None:
        self._send(Message.DISCONNECT)
        for opened in (self._command, self._data):
            if opened:
                opened.close()
        self._command = self._data = None

    def _keep_up(self) -> None:
        now = time.monotonic()
        if now - self._requested < _REQUEST_PERIOD:
            return
        self._requested = now
        if self._command is None:
            self._open()
        if self.server is None or now - self._heard > _SILENCE:
            self._send(Message.CONNECT)
        else:
            self._send(Message.REQUEST_MODELS if self._needs_names else Message.KEEP_ALIVE)

    def _open(self) -> None:
        """Bind to the one interface that leads to Motive. Until a cable is plugged in, there may be none."""
        with contextlib.suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect(self._address)
            self._command = _open_socket()
            self._command.bind((probe.getsockname()[0], 0))

    def _send(self, message: Message) -> None:
        if self._command:
            with contextlib.suppress(OSError):  # the network is down; the silence is reported, and this is tried again
                self._command.sendto(natnet.request(message), self._address)

    def _handle(self, packet: bytes, arrival: float) -> Sample | None:
        message = natnet.message_id(packet)
        if message == Message.SERVER_INFO:
            self.server, self._needs_names, self._heard = natnet.parse_server(packet), True, time.monotonic()
            self._send(Message.REQUEST_MODELS)
            self._listen(self.server)
        elif self.server and message == Message.MODELS:
            self.names, self._needs_names = natnet.parse_body_names(packet, self.server.version), False
        elif self.server and message == Message.FRAME:
            frame = natnet.parse_frame(packet, self.server.version)
            self._heard = time.monotonic()
            self._needs_names |= frame.models_changed
            if (frame.number, frame.bodies) != self._previous:  # a paused take repeats its frame
                self._previous = frame.number, frame.bodies
                delay = frame.delay_ticks / self.server.clock_rate if self.server.clock_rate else 0.0
                return Sample(time.time() - arrival + delay, frame.bodies)
        return None

    def _listen(self, server: natnet.Server) -> None:
        """Join the multicast group. Unicast frames come to the command socket, and before 3.0 either may be meant."""
        if self._data:
            self._data.close()
            self._data = None
        assert self._command
        local = self._command.getsockname()[0]
        if server.group is None:
            return
        data = _open_socket()
        try:
            data.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            data.bind((server.group, server.data_port))
            membership = socket.inet_aton(server.group) + socket.inet_aton(local)
            data.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        except OSError as error:
            data.close()
            raise InputError(
                f"Cannot join Motive's group {server.group}:{server.data_port} on {local}: {error.strerror}. "
                "Set its Transmission Type to Unicast."
            ) from None
        self._data = data


def _open_socket() -> socket.socket:
    opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    if sys.platform == "linux":
        opened.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
    return opened


def _arrival(ancillary: list[tuple[int, int, bytes]]) -> float:
    """When the kernel received a packet, which holds however long this process was kept waiting."""
    for level, kind, data in ancillary:
        if (level, kind, len(data)) == (socket.SOL_SOCKET, _SO_TIMESTAMP, _TIMEVAL.size):
            seconds, microseconds = _TIMEVAL.unpack(data)
            return seconds + microseconds / 1e6
    return time.time()
