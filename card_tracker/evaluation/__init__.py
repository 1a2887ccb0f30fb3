"""Tracked poses against ground truth: alignment, errors and the report."""
