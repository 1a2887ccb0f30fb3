"""Fills in batches with OpenGL 3.1: a depth test for each sample, filtered textures, and smooth edges."""

from __future__ import annotations

import ctypes
import math
from collections import OrderedDict
from collections.abc import Sequence

import cv2
import numpy as np

from card_tracker.geometry.box import Box
from card_tracker.rendering.batches import Batch
from card_tracker.rendering.egl import NoOpenGL, open_gl

# Edges are smoothed by drawing larger, since Mesa's software multisampling alone takes 25 ms at 720p.
_MOST_SAMPLES, _MOST_ZOOM = 640 * 640, 2
_SIZE_STEP = 256  # samples by which the framebuffer grows
_MOST_TEXTURES = 256
_PROBES = 97  # triangles that tell whether a texture is shrunk; if not, sparing its mipmaps saves a third of the time
_LAYOUT = (("place", 4), ("colour", 4), ("uv", 2))
_STRIDE = sum(size for _, size in _LAYOUT)
_VERTEX = """#version 140
in vec4 place; in vec4 colour; in vec2 uv; out vec4 tint; out vec2 texel;
void main() { gl_Position = place; tint = colour; texel = uv; }"""
_PLAIN = """#version 140
in vec4 tint; out vec4 result;
void main() { result = tint; }"""
_TEXTURED = """#version 140
uniform sampler2D picture; in vec4 tint; in vec2 texel; out vec4 result;
void main() { result = tint * texture(picture, texel); if (result.a < 0.004) discard; }"""


class OpenGLPainter:
    """Make one for each thread, and use it there. Rows and channels keep OpenCV's order, which OpenGL never minds."""

    def __init__(self) -> None:
        gl = self._gl = open_gl()
        self._textures: OrderedDict[int, tuple[int, np.ndarray]] = OrderedDict()
        try:
            self._plain, self._textured = self._program(_PLAIN), self._program(_TEXTURED)
        except Exception:  # PyOpenGL's own, for a call that the driver lacks or a shader that it refuses
            raise NoOpenGL("the driver lacks OpenGL 3.1. Set LIBGL_ALWAYS_SOFTWARE=1 to use Mesa's own.") from None
        gl.glBindVertexArray(gl.glGenVertexArrays(1))
        gl.glBindBuffer(gl.GL_ARRAY_BUFFER, gl.glGenBuffers(1))
        gl.glBindBuffer(gl.GL_ELEMENT_ARRAY_BUFFER, gl.glGenBuffers(1))
        start = 0
        for index, (_, size) in enumerate(_LAYOUT):
            gl.glEnableVertexAttribArray(index)
            gl.glVertexAttribPointer(index, size, gl.GL_FLOAT, False, 4 * _STRIDE, ctypes.c_void_p(4 * start))
            start += size
        gl.glBindFramebuffer(gl.GL_FRAMEBUFFER, gl.glGenFramebuffers(1))
        self._stores, self._size = gl.glGenRenderbuffers(2), [0, 0]
        gl.glEnable(gl.GL_SCISSOR_TEST)
        gl.glEnable(gl.GL_DEPTH_TEST)
        gl.glFrontFace(gl.GL_CW)  # since y is down

    def paint(self, batches: Sequence[Batch], box: Box) -> np.ndarray:
        gl, width, height = self._gl, box.right - box.left, box.bottom - box.top
        zoom = _MOST_ZOOM if width * height * _MOST_ZOOM**2 <= _MOST_SAMPLES else 1
        self._make_room(zoom * width, zoom * height)
        gl.glDepthMask(True)
        gl.glClear(gl.GL_COLOR_BUFFER_BIT | gl.GL_DEPTH_BUFFER_BIT | gl.GL_STENCIL_BUFFER_BIT)
        self._switch(gl.GL_STENCIL_TEST, any(batch.is_real for batch in batches))
        near = 0.5 * min(batch.depths.min() for batch in batches)
        for batch in batches:
            self._draw(batch, box, near)
        layer = np.empty((zoom * height, zoom * width, 4), np.uint8)
        gl.glReadPixels(0, 0, zoom * width, zoom * height, gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, layer)
        return cv2.resize(layer, (width, height), interpolation=cv2.INTER_AREA) if zoom > 1 else layer

    def _draw(self, batch: Batch, box: Box, near: float) -> None:
        gl, rows = self._gl, np.zeros((len(batch.depths), _STRIDE), np.float32)
        for axis, (low, high) in enumerate(((box.left, box.right), (box.top, box.bottom))):
            rows[:, axis] = (batch.pixels[:, axis] + 0.5 - (low + high) / 2) * (2 / (high - low)) * batch.depths
        rows[:, 2], rows[:, 3], rows[:, 4:8] = batch.depths - 2 * near, batch.depths, batch.colours  # no far plane
        if batch.uv is not None and batch.texture is not None:
            rows[:, 8:] = batch.uv
            repeats = bool(batch.uv.min() < 0 or batch.uv.max() > 1)
            some = batch.faces[:: len(batch.faces) // _PROBES + 1]
            texels, pixels = _area(batch.uv[some] * batch.texture.shape[1::-1]), _area(batch.pixels[some])
            self._bind_texture(batch.texture, repeats, shrinks=texels > pixels)
        gl.glUseProgram(self._plain if batch.texture is None else self._textured)
        self._switch(gl.GL_CULL_FACE, batch.is_solid)
        self._switch(gl.GL_BLEND, not batch.is_solid)
        gl.glBlendFunc(gl.GL_ZERO if batch.is_real else gl.GL_ONE, gl.GL_ONE_MINUS_SRC_ALPHA)
        gl.glDepthMask(not batch.is_real)
        gl.glStencilFunc(gl.GL_NOTEQUAL if batch.is_real else gl.GL_ALWAYS, batch.owner, 255)
        gl.glStencilOp(gl.GL_KEEP, gl.GL_KEEP, gl.GL_KEEP if batch.is_real else gl.GL_REPLACE)
        indices = np.ascontiguousarray(batch.faces, np.uint32)
        gl.glBufferData(gl.GL_ARRAY_BUFFER, rows.nbytes, rows, gl.GL_STREAM_DRAW)
        gl.glBufferData(gl.GL_ELEMENT_ARRAY_BUFFER, indices.nbytes, indices, gl.GL_STREAM_DRAW)
        gl.glDrawElements(gl.GL_TRIANGLES, indices.size, gl.GL_UNSIGNED_INT, None)

    def _switch(self, feature: int, is_on: bool) -> None:
        (self._gl.glEnable if is_on else self._gl.glDisable)(feature)

    def _program(self, fragment: str) -> int:
        gl = self._gl
        program = gl.glCreateProgram()
        for kind, source in ((gl.GL_VERTEX_SHADER, _VERTEX), (gl.GL_FRAGMENT_SHADER, fragment)):
            shader = gl.glCreateShader(kind)
            gl.glShaderSource(shader, source)
            gl.glCompileShader(shader)
            gl.glAttachShader(program, shader)
        for index, (name, _) in enumerate(_LAYOUT):
            gl.glBindAttribLocation(program, index, name)
        gl.glLinkProgram(program)
        gl.glUseProgram(program)  # which raises unless it was linked
        return program

    def _make_room(self, width: int, height: int) -> None:
        """One framebuffer serves every box, and only grows. Many of their own sizes would fragment the heap."""
        gl = self._gl
        if width > self._size[0] or height > self._size[1]:
            self._size = [
                math.ceil(max(pair) / _SIZE_STEP) * _SIZE_STEP for pair in zip(self._size, (width, height), strict=True)
            ]
            uses = ((gl.GL_RGBA8, gl.GL_COLOR_ATTACHMENT0), (gl.GL_DEPTH24_STENCIL8, gl.GL_DEPTH_STENCIL_ATTACHMENT))
            for store, (layout, attachment) in zip(self._stores, uses, strict=True):
                gl.glBindRenderbuffer(gl.GL_RENDERBUFFER, store)
                gl.glRenderbufferStorage(gl.GL_RENDERBUFFER, layout, *self._size)
                gl.glFramebufferRenderbuffer(gl.GL_FRAMEBUFFER, attachment, gl.GL_RENDERBUFFER, store)
        gl.glViewport(0, 0, width, height)
        gl.glScissor(0, 0, width, height)

    def _bind_texture(self, texture: np.ndarray, repeats: bool, shrinks: bool) -> None:
        gl, key, kind = self._gl, id(texture), self._gl.GL_TEXTURE_2D
        if key not in self._textures:
            if len(self._textures) == _MOST_TEXTURES:
                gl.glDeleteTextures([self._textures.popitem(last=False)[1][0]])
            self._textures[key] = gl.glGenTextures(1), texture  # kept, so that no other array takes its id
            gl.glBindTexture(kind, self._textures[key][0])
            level, number = np.ascontiguousarray(texture), 0
            while True:  # OpenCV halves a picture better than Mesa does, and in a tenth of the time
                height, width = level.shape[:2]
                gl.glTexImage2D(kind, number, gl.GL_RGBA8, width, height, 0, gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, level)
                if width == height == 1:
                    break
                half = max(width // 2, 1), max(height // 2, 1)
                level, number = cv2.resize(level, half, interpolation=cv2.INTER_AREA), number + 1
        self._textures.move_to_end(key)
        gl.glBindTexture(kind, self._textures[key][0])
        gl.glTexParameteri(kind, gl.GL_TEXTURE_MIN_FILTER, gl.GL_LINEAR_MIPMAP_NEAREST if shrinks else gl.GL_LINEAR)
        for axis in (gl.GL_TEXTURE_WRAP_S, gl.GL_TEXTURE_WRAP_T):
            gl.glTexParameteri(kind, axis, gl.GL_REPEAT if repeats else gl.GL_CLAMP_TO_EDGE)


def _area(triangles: np.ndarray) -> float:
    return float(np.abs(np.linalg.det(triangles[:, 1:] - triangles[:, :1])).sum()) / 2
