"""Detectors: a region of an image gives candidates, each with its log odds. They keep no state."""
