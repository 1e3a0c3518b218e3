"""Could this result be wrong? One question a file: a held-out record in, findings out.

A check speaks when its fault could move the estimate or its standard error by an amount that
matters. `nbiv explain` gives the thresholds.
"""
