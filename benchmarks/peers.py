"""The peers' side of the benchmarks, through their public interfaces."""

import sys
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

import numpy as np
from harness import medians, once, serve

_HIGHEST_NU = 120.0


def _from_one(values: Any) -> Any:
    return np.pad(np.array(values, float), [(1, 0)] * np.ndim(values))


def _two_orders(entries: list[Any]) -> Any:
    return np.array([[*np.atleast_1d(entry), 0.0][:2] for entry in entries]).T


def _initialise(mqdt: Any, model: dict[str, Any], rows: list[Any]) -> Any:
    """The paper's settings for its two examples, and the parameter vector."""
    size = len(model["channels"])
    limits, ls = (_from_one([c[key] for c in model["channels"]]) for key in ("threshold", "l"))
    shared = size, limits, ls, model["first_threshold"], model["rydberg"], rows
    frame = _from_one(model.get("frame", np.eye(size)))
    if "K" in model:
        K0, K1 = np.zeros((size + 1, size + 1)), np.zeros(size + 1)
        for key, (constant, slope) in zip(
            model["K"], _two_orders([*model["K"].values()]).T, strict=True
        ):
            i, j = map(int, key.split(","))
            K0[i, j] = constant
            K1[i] += slope
        mqdt.initialize_Kmatrix(*shared, K0 != 0, K1 != 0, "E", frame, 2, 1, "Xi2min")
        mqdt.set_searchintervals("A")
        return mqdt.mqdtparams_Kmatrix(K0, K1)
    mu0, mu1 = map(_from_one, _two_orders(model["mu"]))
    pairs = [None, *(tuple(rotation["pair"]) for rotation in model["rotations"])]
    angles = _from_one([rotation["angle"] for rotation in model["rotations"]])
    settings = mu1 != 0, "A", len(pairs) - 1, pairs, frame, 3, 1, "zerodeterm"
    mqdt.initialize_eigenchannel(*shared, *settings)
    mqdt.set_searchintervals("R")
    return mqdt.mqdtparams_eigenchannel(mu0, mu1, angles)


def mqdtfit(folder: str, model: dict[str, Any], rows: list[Any]) -> dict[str, Any]:
    """One χ² and one fit."""
    sys.path.insert(0, folder)
    mqdt = import_module("mqdtfit")
    params = _initialise(mqdt, model, rows)
    one = medians(lambda: mqdt.chi2andredchi2fun(params))[0]
    fit, best = once(lambda: mqdt.optimizeparams(params, nonzdelt=1e-4))
    start, end = (mqdt.chi2andredchi2fun(p)[0] for p in (params, best))
    return {"one": one, "fit": fit, "chi2": start, "fitted_chi2": end}


def rydstate() -> dict[str, Any]:
    """All levels of its MQDT models up to ν = 120, and those models in our terms."""
    if find_spec("rydstate") is None:
        return {"absent": True}
    from rydstate.angular import NotSet
    from rydstate.basis.basis_mqdt import get_mqdt_states_from_fmodel
    from rydstate.species import get_mqdt, get_potential_class

    spectra, seconds = [], 0.0
    for species in ("Sr87", "Sr88", "Yb171", "Yb173", "Yb174"):
        for model in get_mqdt(species).models:
            span = model.nu_min, min(model.nu_max, _HIGHEST_NU)
            call = model, span, NotSet, get_potential_class(species)
            taken, states = once(lambda call=call: get_mqdt_states_from_fmodel(*call))
            seconds += taken
            thresholds = model.get_ionization_thresholds("1/cm")
            wavenumber = thresholds[0] / model.ionization_thresholds_au[0]
            rotations = [
                {"pair": [p + 1, q + 1], "angle": angle}
                for p, q, angle in model.mixing_angles or ()
            ]
            arguments = {
                "rydberg": model.element_properties.get_corrected_rydberg_constant("1/cm"),
                "channels": list(thresholds),
                "frame": model.calc_frame_transformation_outer_inner().tolist(),
                "mu": model.eigen_quantum_defects,
                "rotations": rotations,
                "energy_variable": "1/nu^2",
            }
            window = [model.calc_energy_au(nu) * wavenumber for nu in span]
            energies = sorted(state.get_energy("1/cm") for state in states)
            spectra.append({"model": arguments, "window": window, "energies": energies})
    return {"seconds": seconds, "spectra": spectra, "version": version("rydstate")}


if __name__ == "__main__":
    serve(globals())
