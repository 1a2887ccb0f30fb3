"""Runs the compiled kernels beside their references."""

from collections import defaultdict
from contextlib import contextmanager
from dataclasses import fields, is_dataclass

import numpy as np

from card_tracker import native


@contextmanager
def using(kernels):
    """Dispatch to these kernels only."""
    before, kernels = dict(native.kernels), dict(kernels)
    native.kernels.clear()
    native.kernels.update(kernels)
    try:
        yield
    finally:
        native.kernels.clear()
        native.kernels.update(before)


def reference(name, *arguments):
    """The answer with no kernel at any depth."""
    with using({}), np.errstate(all="ignore"):
        return native.references[name](*arguments)


def leaves(value, path=""):
    """The arrays and numbers in a result, by name."""
    if is_dataclass(value):
        parts = {entry.name: getattr(value, entry.name) for entry in fields(value)}
    elif isinstance(value, tuple | list):
        parts = dict(enumerate(value))
    else:
        return {path: np.asarray(np.nan if value is None else value).copy()}
    return {name: leaf for key, part in parts.items() for name, leaf in leaves(part, f"{path}.{key}").items()}


def errors(ours, theirs):
    """Each element's difference, relative to its own size plus its array's typical size."""
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    ours, theirs = ours.astype(complex).ravel(), theirs.astype(complex).ravel()
    sizes = np.abs(theirs[np.isfinite(theirs) & (theirs != 0)])
    with np.errstate(invalid="ignore"):
        relative = np.abs(ours - theirs) / (np.abs(theirs) + (np.quantile(sizes, 0.75) if len(sizes) else 0) + 1e-9)
    same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    return np.where(same, 0, np.nan_to_num(relative, nan=1.0, posinf=1.0))


class Shadow:
    """Kernels that also ask their references. `errors` is by kernel and result, with one array per call."""

    def __init__(self):
        self.errors = defaultdict(lambda: defaultdict(list))
        self.calls, self.declined = defaultdict(list), defaultdict(list)
        self.kernels = {name: self._beside(name, kernel) for name, kernel in native.kernels.items()}

    def _beside(self, name, kernel):
        def both(*arguments):
            result = kernel(*arguments)
            (self.declined if result is NotImplemented else self.calls)[name].append(arguments)
            if result is not NotImplemented:
                ours, theirs = leaves(result), leaves(reference(name, *arguments))
                assert ours.keys() == theirs.keys(), name
                for path, leaf in ours.items():
                    alike = leaf.shape == theirs[path].shape
                    self.errors[name][path].append(errors(leaf, theirs[path]) if alike else np.ones(leaf.size + 1))
            return result

        return both
