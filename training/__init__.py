"""Makes the weights in `card_tracker/weights/` from a seed. Not installed; see docs/detector.md."""
