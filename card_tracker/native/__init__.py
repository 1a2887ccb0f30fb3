"""The optional compiled fast path. The NumPy code is the reference, and runs whenever a kernel does not.

`@compiled` on `function` in `module.py` sends its calls to the kernel `module_function` in `module.c`. A kernel takes
the same arguments, which are arrays, numbers and tuples of them. Constants come as the function's default arguments.
It declines a call whose types or shapes it does not know, and the reference then answers or raises as it always would.
"""

from __future__ import annotations

import importlib
import logging
import os
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from card_tracker.native.sources import digest

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _load() -> dict[str, Callable[..., Any]]:
    if os.environ.get("CARD_TRACKER_NATIVE") == "0":
        return {}
    try:
        extension = importlib.import_module("card_tracker.native._kernels")
    except ImportError as error:
        problem = f"are not available ({error})"
    else:
        if digest() == extension.DIGEST:
            return {name: kernel for name, kernel in vars(extension).items() if callable(kernel)}
        problem = "were built from other sources"
    logging.getLogger("card_tracker").warning(
        "The compiled kernels %s, so tracking is several times slower. Install again with a C compiler and Python's "
        "headers (`make setup`, `pip install` or `colcon build`), or set CARD_TRACKER_NATIVE=0 to do without.",
        problem,
    )
    return {}


kernels = _load()  # by name; empty on the NumPy path
references: dict[str, Callable[..., Any]] = {}


def compiled(reference: _Function) -> _Function:
    """Try a function's kernel first. Only calls with positional arguments reach it."""
    name = f"{reference.__module__.rpartition('.')[2]}_{reference.__name__.lstrip('_')}"
    references[name], defaults = reference, reference.__defaults__ or ()
    required = reference.__code__.co_argcount - len(defaults)

    @wraps(reference)
    def dispatch(*arguments: Any, **keywords: Any) -> Any:
        kernel = kernels.get(name)
        is_plain = not keywords and len(arguments) >= required
        result = kernel(*arguments, *defaults[len(arguments) - required :]) if kernel and is_plain else NotImplemented
        return reference(*arguments, **keywords) if result is NotImplemented else result

    return cast(_Function, dispatch)
