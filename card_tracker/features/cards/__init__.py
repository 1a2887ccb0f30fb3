"""Cards: found by their outline, and followed by their outline and their print."""
