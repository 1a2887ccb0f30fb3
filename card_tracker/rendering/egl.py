"""An OpenGL context that needs no window or display."""

from __future__ import annotations

import ctypes
import os
from typing import Any

_SURFACELESS, _DEVICE = 0x31DD, 0x313F  # EGL's platforms: Mesa's, and the one that NVIDIA's driver has
_ENVIRONMENT = {
    "PYOPENGL_PLATFORM": "egl",
    "EGL_LOG_LEVEL": "fatal",  # or Mesa warns of each graphics card that it may not open
    "LP_NUM_THREADS": "0",  # without a graphics card, draw in the calling thread and leave the other cores to tracking
}


class NoOpenGL(Exception):
    """Says why, and what to install."""


def open_gl() -> Any:
    """Give this thread a context, and return the module `OpenGL.GL`."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    try:
        import OpenGL  # noqa: F401
    except ImportError:
        raise NoOpenGL("PyOpenGL is not installed. Run: pip install PyOpenGL") from None
    try:
        from OpenGL import EGL, GL
    except Exception:  # which one a missing library raises depends on PyOpenGL's release
        raise NoOpenGL("there is no EGL library. On Debian or Ubuntu, run: apt install libegl1 libopengl0") from None
    for find in (_surfaceless, _first_device):
        try:
            _make_current(EGL, find(EGL))
        except Exception:  # likewise
            continue
        return GL
    raise NoOpenGL("no EGL driver would start. On Debian or Ubuntu, run: apt install libegl-mesa0 libgl1-mesa-dri")


def _surfaceless(egl: Any, platform: int = _SURFACELESS, device: Any = None) -> Any:
    from OpenGL.EGL.EXT.platform_base import eglGetPlatformDisplayEXT

    return eglGetPlatformDisplayEXT(platform, device, None)


def _first_device(egl: Any) -> Any:
    from OpenGL.EGL.EXT.device_enumeration import eglQueryDevicesEXT

    devices, count = (egl.EGLDeviceEXT * 1)(), egl.EGLint()
    eglQueryDevicesEXT(1, devices, ctypes.pointer(count))
    return _surfaceless(egl, _DEVICE, devices[0])


def _make_current(egl: Any, display: Any) -> None:
    wanted = [egl.EGL_SURFACE_TYPE, egl.EGL_PBUFFER_BIT, egl.EGL_RENDERABLE_TYPE, egl.EGL_OPENGL_BIT, egl.EGL_NONE]
    config, count = egl.EGLConfig(), egl.EGLint()
    egl.eglInitialize(display, None, None)
    egl.eglChooseConfig(display, (egl.EGLint * len(wanted))(*wanted), ctypes.pointer(config), 1, ctypes.pointer(count))
    egl.eglBindAPI(egl.EGL_OPENGL_API)
    context = egl.eglCreateContext(display, config, egl.EGL_NO_CONTEXT, None)
    if not context or not egl.eglMakeCurrent(display, egl.EGL_NO_SURFACE, egl.EGL_NO_SURFACE, context):
        raise NoOpenGL
