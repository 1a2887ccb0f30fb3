"""The recogniser: which reference image a rectified view shows, if any."""
