"""The estimators: a choice of splitting, of nuisance stages, and of score."""
