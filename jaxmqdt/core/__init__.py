"""Pure jitted functions of arrays. `Model.system()` gives the `System` that some of them take."""

from .counting import count
from .matrices import eigenchannel_determinant, k_determinant, k_matrix, rotation, transformation
from .solve import roots
from .system import Polynomial, System, eigenchannel_system, k_system

__all__ = [
    "Polynomial",
    "System",
    "count",
    "eigenchannel_determinant",
    "eigenchannel_system",
    "k_determinant",
    "k_matrix",
    "k_system",
    "roots",
    "rotation",
    "transformation",
]
