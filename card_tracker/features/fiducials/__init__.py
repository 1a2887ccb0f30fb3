"""Square fiducials: finding them by their codes, and measuring the edges of all their cells."""
