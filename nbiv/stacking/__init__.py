"""Stacked regression. The public face is `nbiv.SuperLearner`."""
