"""Measurements of the tracker beside its peers. `python -m benchmarks --help` lists them."""
