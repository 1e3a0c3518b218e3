"""Plots of results, the HTML page that gathers them, and tables for a manuscript.

Each plot returns a matplotlib `Figure`. Those with one panel can draw on an `ax` of yours.
"""

from nbiv.report.curves import plot_counterfactual, plot_curve, plot_sensitivity, plot_survival
from nbiv.report.first_stage import plot_first_stage, plot_reduced_form
from nbiv.report.fitting import plot_benchmark, plot_repeats, plot_stack_weights
from nbiv.report.forest import (
    plot_balance,
    plot_decomposition,
    plot_estimates,
    plot_groups,
    plot_heterogeneity,
    plot_scan,
)
from nbiv.report.page import write_report
from nbiv.report.tables import write_table

__all__ = [
    "plot_balance",
    "plot_benchmark",
    "plot_counterfactual",
    "plot_curve",
    "plot_decomposition",
    "plot_estimates",
    "plot_first_stage",
    "plot_groups",
    "plot_heterogeneity",
    "plot_reduced_form",
    "plot_repeats",
    "plot_scan",
    "plot_sensitivity",
    "plot_stack_weights",
    "plot_survival",
    "write_report",
    "write_table",
]
