"""Reference material and small helpers."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import jaxmqdt as mq

ROOT = Path(__file__).parent.parent
CASES = ("sr88_1P1", "sr88_D2", "yb174_D2")
R = 109737.0


def shared(name):
    """A file of other people's data, which the repository does not carry."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the repository")
    return path


def case(name):
    """A reference model and its measured levels."""
    table = shared(f"reference/{name}.csv") if name == "yb174_D2" else name
    return mq.load_model(name), mq.load_data(table)


def expected(name):
    found = json.loads(shared(f"reference/{name}.expected.json").read_text())
    return found | {key: np.array([r[key] for r in found["levels"]]) for key in found["levels"][0]}


@cache
def published():
    return [*map(json.loads, shared("reference/published_models.jsonl").read_text().splitlines())]


def window(model, low, high):
    """The energies at two values of ν."""
    return [
        model.thresholds.min() - model.core_charge**2 * model.rydberg / n**2 for n in (low, high)
    ]


def synthetic(model, index, sigma, seed=None):
    """Levels of a model as data, with noise if there is a seed."""
    energy = np.asarray(mq.energies(model, index))
    noise = 0.0 if seed is None else np.random.default_rng(seed).normal(size=len(energy))
    return mq.LevelData(energy + sigma * noise, sigma, label=[f"n{n}" for n in index])


def python(*arguments, **env):
    """Run Python in a new process."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, env=os.environ | env, timeout=600
    )
