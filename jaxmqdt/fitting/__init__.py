"""Measured data, assignment, objectives, optimisers, uncertainties and ensembles."""
