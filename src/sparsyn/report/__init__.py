"""Plots of a design, and its report.

Each plot draws on the matplotlib axes `ax`, or on a new pyplot figure, and returns the axes.
"""

from sparsyn.report.curves import plot_link_curve, plot_response
from sparsyn.report.graphs import plot_graph
from sparsyn.report.page import write_report
from sparsyn.report.patterns import plot_gain, plot_lyapunov
from sparsyn.report.spectra import plot_poles, plot_singular_values

__all__ = [
    "plot_gain",
    "plot_graph",
    "plot_link_curve",
    "plot_lyapunov",
    "plot_poles",
    "plot_response",
    "plot_singular_values",
    "write_report",
]
