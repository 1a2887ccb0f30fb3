"""Tracks a rigid mesh by its visible sharp and silhouette edges."""
