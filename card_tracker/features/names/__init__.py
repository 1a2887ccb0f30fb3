"""Named cards: tells a learned card by its print, and finds it by that where its outline is weak."""
