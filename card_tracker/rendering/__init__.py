"""Pictures of what is tracked."""
