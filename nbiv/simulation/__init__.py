"""Designs with a known truth, and Monte Carlo studies on them."""

from nbiv.simulation.base import Design
from nbiv.simulation.designs import design

__all__ = ["Design", "design"]
