"""One module for each family of file format, and the parts that they share."""
