"""Designs with a known truth, and Monte Carlo studies on them."""

from nbiv.simulation.base import Design
from nbiv.simulation.cells import Cell
from nbiv.simulation.designs import design
from nbiv.simulation.estimation import estimation_cell
from nbiv.simulation.replicates import Replicates
from nbiv.simulation.runner import run
from nbiv.simulation.store import load

__all__ = ["Cell", "Design", "Replicates", "design", "estimation_cell", "load", "run"]
