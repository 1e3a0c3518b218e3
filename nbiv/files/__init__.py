"""From a path to a data frame, by one library call for each format."""
