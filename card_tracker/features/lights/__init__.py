"""LEDs: constellations that are known by their layout, and beacons that are lit one at a time."""
