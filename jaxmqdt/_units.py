"""Units of energy, with CODATA factors from SciPy."""

import re
import unicodedata

from ._errors import InputError, suggestion

UNITS = ("cm-1", "Hz", "kHz", "MHz", "GHz", "THz", "meV", "eV", "hartree", "Ry")
_SPELLINGS = {unit.lower(): unit for unit in UNITS} | {
    **dict.fromkeys(["1/cm", "/cm", "cm", "cm1", "percm", "invcm", "wavenumbers"], "cm-1"),
    **dict.fromkeys(["wavenumber", "kayser"], "cm-1"),
    **dict.fromkeys(["hartrees", "ha", "eh", "au"], "hartree"),
    **dict.fromkeys(["ryd", "rydberg", "rydbergs"], "Ry"),
}
_HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}


def recognise(spelling: str) -> str | None:
    """The unit that `spelling` stands for, if any."""
    if spelling.strip() in ("mHz", "MeV"):  # only their case tells them from MHz and meV
        return None
    plain = unicodedata.normalize("NFKC", spelling).lower().replace("−", "-").replace("–", "-")
    return _SPELLINGS.get(re.sub(r"[\s^_.${}()*]", "", plain))


def canonical(spelling: object) -> str:
    """The unit that `spelling` stands for."""
    unit = recognise(spelling) if isinstance(spelling, str) else None
    if unit is None:
        raise InputError(f"unknown unit {spelling!r}. {suggestion(spelling, UNITS)}")
    return unit


def in_wavenumbers(spelling: str) -> float:
    """One such unit in cm⁻¹."""
    unit = canonical(spelling)
    if unit == "cm-1":
        return 1.0
    from scipy.constants import Rydberg, c, e, h

    if unit in _HERTZ:
        return _HERTZ[unit] / (100.0 * c)
    volt, rydberg = e / (100.0 * h * c), Rydberg / 100.0
    return {"meV": volt / 1000.0, "eV": volt, "Ry": rydberg, "hartree": 2.0 * rydberg}[unit]
