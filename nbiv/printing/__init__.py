"""What every result shares: its outputs, its facts, and the words for columns."""
