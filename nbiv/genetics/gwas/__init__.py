"""Summary statistics and scoring files, filtered as they are read."""
