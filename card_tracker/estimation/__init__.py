"""From constraints to tracks."""
