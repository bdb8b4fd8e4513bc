"""Immutable pytree models, their named parameters, channels and angular frames."""
