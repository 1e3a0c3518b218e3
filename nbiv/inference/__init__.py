"""Results, and all that follows from stored scores."""
