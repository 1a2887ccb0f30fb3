"""Bundles: their members are tracked as any other targets are, and their constraints become one body's."""
