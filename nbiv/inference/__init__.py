"""Statistics on held-out arrays. Nothing here fits a learner or lays out a table."""
