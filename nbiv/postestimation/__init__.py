"""One question to a fit a file: its arithmetic, its result and its wording."""
