"""A stand-in for Motive: NatNet packets of any version, and a server that streams them."""

import socket
import struct
import threading
import time

TICKS = 10_000_000  # in a second


def packet(message, payload):
    return struct.pack("<HH", message, len(payload)) + payload


def server_info(version, port=1511, group=None):
    payload = struct.pack("<256s4B4B", b"Motive", 3, 0, 0, 0, *version, 0, 0)
    if version >= (3, 0):
        payload += struct.pack("<QH?4s", TICKS, port, bool(group), socket.inet_aton(group or "0.0.0.0"))
    return packet(1, payload)


def models(version, names):
    """A marker set and a skeleton, then the rigid bodies, then a kind that the client does not know."""

    def body(name, key):
        data = name.encode() + b"\0" + struct.pack("<ii3f", key, -1, 0, 0, 0) + bytes(16) * (version >= (4, 2))
        if version >= (3, 0):
            data += struct.pack("<i", 2) + bytes(2 * 16) + b"a\0b\0" * (version >= (4, 0))
        return data

    parts = [(0, b"all\0" + struct.pack("<i", 1) + b"m\0"), (2, b"Actor\0" + struct.pack("<ii", 9, 1) + body("Hip", 1))]
    parts += [(1, body(name, key)) for key, name in names.items()] + [(77, b"\xff" * 5)]
    sized = version >= (4, 1)
    parts = [struct.pack("<i", kind) + struct.pack("<i", len(data)) * sized + data for kind, data in parts]
    return packet(5, struct.pack("<i", len(parts)) + b"".join(parts))


def frame(version, number, exposed, bodies, delay=0.0, changed=False):
    """`bodies` maps ids to seven pose values and whether they are tracked. Every other section holds something."""

    def section(items):
        data = b"".join(items)
        return struct.pack("<i", len(items)) + struct.pack("<i", len(data)) * (version >= (4, 1)) + data

    def body(key, values, tracked):
        markers = (struct.pack("<i", 2) + bytes(2 * 20)) * (version < (3, 0))
        return struct.pack("<i7f", key, *values) + markers + bytes(4) + struct.pack("<H", tracked) * (version >= (2, 6))

    channels = struct.pack("<3i2f", 1, 1, 2, 0.5, 0.25)
    data = struct.pack("<i", number) + section([b"all\0" + struct.pack("<i3f", 1, 1, 2, 3)]) + section([bytes(12)])
    data += section([body(key, *state) for key, state in bodies.items()])
    data += section([struct.pack("<ii", 9, 1) + body(1, [0] * 7, True)])
    data += section([struct.pack("<3i", 5, 0, 0)]) * (version >= (4, 1))
    data += section([bytes(20 + 2 * (version >= (2, 6)) + 4 * (version >= (3, 0)))])
    data += section([channels]) * ((version >= (2, 9)) + (version >= (2, 11)))
    data += struct.pack("<f", exposed) * (version < (3, 0)) + bytes(8)
    data += struct.pack("<d" if version >= (2, 7) else "<f", exposed) * (version >= (2, 6))
    ticks = (round((1000 + moment) * TICKS) for moment in (exposed, exposed + delay / 2, exposed + delay))
    data += struct.pack("<3Q", *ticks) * (version >= (3, 0)) + bytes(8) * (version >= (4, 1))
    return packet(7, data + struct.pack("<H", 2 * changed) * (version >= (2, 6)) + bytes(4))


class Motive:
    """Streams `bodies(system time)` at 120 Hz on loopback, each frame `delay` seconds after its exposure."""

    def __init__(self, names, bodies, version=(3, 1), group=None, port=0, delay=0.0):
        self.names, self._bodies, self._version, self._group, self._delay = names, bodies, version, group, delay
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", port))
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        self.socket.settimeout(1 / 120)
        self.port = self.socket.getsockname()[1]
        self.client, self.requests, self.sent = None, [], 0
        self._is_running, self._thread = True, threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._is_running = False
        self._thread.join()
        self.socket.close()

    def _serve(self):
        start, number, described = time.time() - 10, 0, None
        while self._is_running:
            try:
                request, sender = self.socket.recvfrom(1024)
                self.requests.append(request[0])
                if request[0] == 0:
                    self.client = sender
                    self.socket.sendto(server_info(self._version, 1511, self._group), sender)
                elif request[0] == 4:
                    described = dict(self.names)
                    self.socket.sendto(models(self._version, described), sender)
            except TimeoutError:
                exposed, number = time.time() - self._delay, number + 1
                changed = described not in (None, self.names)
                bodies = self._bodies(exposed)
                data = frame(self._version, number, exposed - start, bodies, time.time() - exposed, changed)
                if self._group or self.client:
                    self.socket.sendto(data, (self._group, 1511) if self._group else self.client)
                    self.sent += 1
