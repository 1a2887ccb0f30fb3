"""Rigid motion, camera models and closed-form solvers."""
