"""Sizes beyond which input is refused, before anything large is allocated."""

MAX_CHANNELS = 200
MAX_COEFFICIENTS = 32
MAX_LEVELS = 10_000_000
MAX_NU = 1e9
MAX_FILE_BYTES = 50_000_000
MAX_MATRIX_CELLS = 50_000_000
MAX_MEMBERS = 1_000_000
