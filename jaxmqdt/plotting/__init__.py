"""Figures. Each function draws on `ax`, or on new axes, returns them and shows nothing."""

from ._fractions import plot_fractions
from ._lu_fano import plot_lu_fano
from ._residuals import plot_residuals

__all__ = ["plot_fractions", "plot_lu_fano", "plot_residuals"]
