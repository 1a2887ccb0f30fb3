"""Draws labelled scenes of cards among things that are not cards."""
