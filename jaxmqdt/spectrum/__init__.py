"""Energies, complete spectra, mixing, Lu-Fano curves and g-factors of a model."""
