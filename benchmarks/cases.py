"""Our side of the benchmarks. Each case runs in a new process, with no cache of programs."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import jax
import numpy as np
from harness import medians, once, serve

import jaxmqdt as mq


def _compiled(function: Callable[..., Any], *arguments: Any) -> tuple[float, Callable[[], Any]]:
    """The time to trace and compile, and a call that waits for the result."""
    arguments = jax.device_put(arguments)
    seconds, program = once(lambda: jax.jit(function).lower(*arguments).compile())
    return seconds, lambda: jax.block_until_ready(program(*arguments))


def _problem(table: str) -> tuple[Any, Any, Any]:
    """χ² and the energies of the Yb case as functions of a vector, and that vector."""
    model, data = mq.load_model("yb174_D2"), mq.load_data(table)
    index = mq.assign(model, data)

    def at(vector: Any) -> mq.Model:
        return model.with_params(dict(zip(model.params, vector, strict=True)))

    start = np.array([*model.params.values()])
    return lambda v: mq.chi2(at(v), data, index), lambda v: mq.energies(at(v), index), start


def kernels(table: str) -> dict[str, Any]:
    """One χ², with its gradient, the energies, and their Jacobian."""
    chi2, energies, start = _problem(table)
    functions = chi2, jax.value_and_grad(chi2), energies, jax.jacfwd(energies)
    compiles, calls = zip(*(_compiled(function, start) for function in functions), strict=True)
    return {"compile": compiles, "run": medians(*calls), "chi2": float(calls[0]())}


def batch(table: str, size: int) -> dict[str, Any]:
    """χ² of many models: one vmap up to 256, and beyond that a loop over such batches."""
    chi2, _, start = _problem(table)
    vectors = start * (1 + 1e-5 * np.random.default_rng(0).normal(size=(size, len(start))))
    vectors[0] = start
    chunked = size > 256
    mapped = (lambda v: jax.lax.map(chi2, v, batch_size=250)) if chunked else jax.vmap(chi2)
    seconds, call = _compiled(mapped, vectors)
    return {"compile": seconds, "run": medians(call)[0], "chi2": float(call()[0])}


def anatomy(table: str) -> dict[str, Any]:
    """Where the time of one χ² goes, and how fast this machine multiplies matrices."""
    model, data = mq.load_model("yb174_D2"), mq.load_data(table)
    found = mq.compare(model, data)
    rows = [np.argmax(np.abs(found.residual) * found.nu**3)], slice(None)  # the slowest, and all
    calls = [_compiled(mq.chi2, model, data[r], found.index[r])[1] for r in rows]
    matrix = np.ones((500, 500))
    empty, one, full = medians(_compiled(abs, 1.0)[1], *calls)
    product = medians(lambda: matrix @ matrix)[0]  # apart, since BLAS keeps its threads busy
    return {"empty": empty, "one": one, "full": full, "flops": 2 * 500**3 / product}


def _first_and_later(work: Callable[[], Any], seconds: float = 2.0) -> tuple[dict[str, Any], Any]:
    first, result = once(work)
    later = medians(work, seconds=seconds)[0]
    return {"compile": max(first - later, 0.0), "run": later}, result


def fit(table: str) -> dict[str, Any]:
    """The Yb fit."""
    model, data = mq.load_model("yb174_D2"), mq.load_data(table)
    times, result = _first_and_later(lambda: mq.fit(model, data))
    return times | {"chi2": result.chi2}


def bootstrap(count: int) -> dict[str, Any]:
    """Bootstrap fits of the Sr case."""
    result = mq.fit(mq.load_model("sr88_1P1"), mq.load_data("sr88_1P1"))
    times, found = _first_and_later(lambda: mq.bootstrap(result, count))
    return times | {"chi2": result.chi2, "converged": int(found.converged.sum())}


def spectra(entries: list[Any], repeat: bool) -> dict[str, Any]:
    """All levels of many models, and their largest distance from the given energies."""
    models = [mq.EigenchannelModel(**entry["model"]) for entry in entries]

    def work() -> list[mq.Levels]:
        return [mq.levels(m, *entry["window"]) for m, entry in zip(models, entries, strict=True)]

    # The peer takes a minute, over which a shared machine changes its pace many times.
    times, found = _first_and_later(work, 30.0) if repeat else ({}, work())
    errors = [
        np.abs(ours.energy - theirs).max(initial=0.0) if len(ours) == len(theirs) else np.inf
        for ours, entry in zip(found, entries, strict=True)
        if (theirs := entry.get("energies")) is not None
    ]
    return times | {"levels": sum(map(len, found)), "error": max(errors, default=None)}


def window(count: int) -> dict[str, Any]:
    """About `count` levels of the Yb model, which has two in each unit of ν."""
    model = mq.load_model("yb174_D2")
    low, high = model.thresholds.min() - model.rydberg / np.array([10, 10 + count / 2]) ** 2
    times, found = _first_and_later(lambda: mq.levels(model, low, high))
    return times | {"levels": len(found)}


def channels(size: int) -> dict[str, Any]:
    """128 levels of a random model in which all channels are coupled."""
    random = np.random.default_rng(size)
    model = mq.EigenchannelModel(
        rydberg=109737.0,
        channels=50000.0 + 3000.0 * np.sort(random.uniform(size=size)),
        mu=random.uniform(size=size),
        rotations=[(pair, random.normal(0, 0.3)) for pair in combinations(range(1, size + 1), 2)],
    )
    seconds, call = _compiled(mq.energies, model, 12.0 * size + np.arange(128))
    if not np.all(np.diff(call()) > 0):
        raise RuntimeError("a level was lost")
    return {"compile": seconds, "run": medians(call)[0]}


if __name__ == "__main__":
    serve(globals())
