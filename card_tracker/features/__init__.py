"""From an image to constraints."""
