"""Poses from outside sensors, fused with what the camera sees. Nothing here runs unless a sensor is asked for."""
