"""Files and encodings that users bring or take away."""
