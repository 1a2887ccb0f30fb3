"""Bad input is declined or survived, and a build is used only if it fits the sources."""

import logging
import sys
import tracemalloc

import numpy as np
import pytest

from card_tracker import native
from card_tracker.geometry import planar, se3


def _spoiled_arrays(array, rng):
    yield from (array[..., :-1], array[:0], array[None], array.astype(np.float16 if array.dtype.kind != "c" else bool))
    wild = {"f": [np.nan, np.inf, -1e30, 0], "c": [np.nan, np.inf, 1e30j, 0], "i": [-1, 2**40, 0]}
    for value in wild.get(array.dtype.kind, [0]):
        yield np.full_like(array, value)
        yield np.where(rng.random(array.shape) < 0.2, value, array).astype(array.dtype)


def _spoiled(value, rng, depth=0):
    """Versions of an argument with one thing wrong, down to the parts of a tuple."""
    if isinstance(value, np.ndarray):
        yield from _spoiled_arrays(value, rng)
    elif isinstance(value, int | float | complex):
        yield from (np.nan, np.inf, -7, 0)
    elif isinstance(value, list | tuple) and value and depth < 2:
        yield value[1:]
        for first in _spoiled(value[0], rng, depth + 1):
            yield (first, *value[1:])
    yield None


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", sorted(native.references))
def test_bad_input_is_declined_or_survived(name, shadow):
    """A stray read or write crashes this only by luck. docs/native.md says how to run it under a sanitizer."""
    kernel, rng, calls = native.kernels[name], np.random.default_rng(0), shadow.calls[name]
    arguments = calls[len(calls) // 3]
    assert kernel() is NotImplemented
    assert kernel(*[None] * len(arguments)) is NotImplemented
    for position, argument in enumerate(arguments):
        for spoiled in _spoiled(argument, rng):
            kernel(*arguments[:position], spoiled, *arguments[position + 1 :])
    assert kernel(*arguments) is not NotImplemented


def test_kernels_keep_nothing(shadow):
    def call_all():
        for name, calls in shadow.calls.items():
            native.kernels[name](*calls[0])
            native.kernels[name](*calls[0][:-1], None)

    tracemalloc.start()
    call_all()
    arguments = [
        argument for calls in shadow.calls.values() for argument in calls[0] if isinstance(argument, np.ndarray)
    ]
    before, counts = tracemalloc.get_traced_memory()[0], list(map(sys.getrefcount, arguments))
    for _ in range(20):
        call_all()
    grown = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    assert list(map(sys.getrefcount, arguments)) == counts
    assert grown < 20_000  # bytes; one lost record per call would be several times this


def test_a_declined_call_gets_the_references_answer():
    changes = np.random.default_rng(0).normal(0, 1, (5, 6))
    assert native.kernels["se3_perturb"](np.eye(4), changes) is NotImplemented
    assert se3.perturb(np.eye(4), changes).shape == (5, 4, 4)
    assert planar.homogeneous(np.array([1j]), last=0.0).tolist() == [[0, 1, 0]]
    with pytest.raises(ValueError):
        se3.perturb(np.eye(4), np.zeros(5))


def test_the_switch_selects_numpy_quietly(monkeypatch, caplog):
    monkeypatch.setenv("CARD_TRACKER_NATIVE", "0")
    assert native._load() == {}
    assert not caplog.records


@pytest.mark.parametrize("problem", ["not available", "other sources"])
def test_a_missing_or_stale_build_is_reported(problem, monkeypatch, caplog):
    if problem == "not available":
        monkeypatch.setitem(sys.modules, "card_tracker.native._kernels", None)
    else:
        monkeypatch.setattr(native, "digest", lambda: 0)
    with caplog.at_level(logging.WARNING, "card_tracker"):
        assert native._load() == {}
    assert problem in caplog.text
