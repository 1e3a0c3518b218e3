"""The paper's studies and the measurements behind the docs: `python -m reproduce --help`."""
