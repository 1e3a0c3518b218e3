"""Could this result be wrong? One question a file."""
