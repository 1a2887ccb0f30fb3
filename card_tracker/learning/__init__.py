"""`card-tracker learn`: from pictures of a card to an entry in a target library."""
