"""Each public call, beside its result."""
