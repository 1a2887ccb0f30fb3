"""Text, YAML, pictures and calibrations as plain values. This layer knows no cameras, poses or targets."""
