"""Pixel work that every part shares."""
