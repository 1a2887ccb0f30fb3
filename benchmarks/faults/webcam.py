"""A network camera on 127.0.0.1 that can be made to fail."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Sequence
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import cv2
import numpy as np


class Webcam:
    """Serves MJPEG. `state` is up, stalled (connected but silent) or down.

    The clip runs by the clock whatever the state, so `index_at` says what the camera saw at any moment.
    """

    def __init__(self, images: Sequence[np.ndarray], rate: float) -> None:
        self.state, self.boots = "up", 0  # a connection from an earlier boot stays open, and silent for ever
        self._rate = rate
        self._jpegs = [cv2.imencode(".jpg", image)[1].tobytes() for image in images]
        webcam = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                with contextlib.suppress(OSError):
                    webcam._serve(self)

            def log_message(self, *_: Any) -> None:
                pass

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self.url = f"http://127.0.0.1:{server.server_port}/video"

    def index_at(self, wall_time: float) -> int:
        return int(wall_time * self._rate) % len(self._jpegs)

    def _serve(self, client: BaseHTTPRequestHandler) -> None:
        boot = self.boots
        client.send_response(503 if self.state == "down" else 200)
        client.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
        client.end_headers()
        while self.state != "down" or boot != self.boots:
            if self.state == "up" and boot == self.boots:
                jpeg = self._jpegs[self.index_at(time.time())]
                head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
                client.wfile.write(head + jpeg + b"\r\n")
            time.sleep(-time.time() % (1 / self._rate))
