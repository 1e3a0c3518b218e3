"""The estimators, each in the file of its name."""
