"""What can be tracked, and the library file that lists it."""
