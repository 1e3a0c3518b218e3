"""Sample splits, and the regressions that are fitted and evaluated on them."""
