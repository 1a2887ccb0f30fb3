"""Bundles: the members' own sources measure them, and their constraints become one body's."""
