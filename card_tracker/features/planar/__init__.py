"""The refiner for planes, and its modalities: outline edges, a learned template, and a code under blur."""
