"""The examples run, and get the answers that they claim."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, shared


@pytest.fixture
def run(monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")

    return run


def test_strontium(run, capsys):
    with pytest.warns(UserWarning, match="stopped short"):
        run("strontium.py")
    printed = capsys.readouterr().out
    assert "chi2 = 19.39069" in printed
    assert "chi2 = 17.26014" in printed
    assert Path("channel_fractions.pdf").exists()


def test_ytterbium_without_data(run, capsys):
    assert len(run("ytterbium.py")["levels"]) == 149
    assert "doi:10.17632/nzgygzd96c.1" in capsys.readouterr().out
    assert Path("lu_fano.pdf").exists()


def test_ytterbium_with_data(run, capsys):
    run("ytterbium.py", shared("peer-files/ytterbiumD2data.dat"))
    assert "chi2 = 8.000e+03 with 137 degrees" in capsys.readouterr().out


def test_neural_network(run):
    with pytest.warns(UserWarning, match="poorly determined"):
        found = run("neural_network.py")
    assert found["result"].chi2 < 1
    assert found["history"][-1] < 1e-3 * found["history"][0]
    assert found["error"] < 2e-3


def test_custom_loss(run):
    found = run("custom_loss.py")
    assert {n: float(v) for n, v in found["params"].items()} == pytest.approx(
        found["truth"].params, abs=1e-4
    )


def test_the_sampler_agrees_with_the_covariance(run):
    pytest.importorskip("blackjax")
    found = run("posterior.py")
    samples, result = found["samples"], found["result"]
    sigma = np.array([*result.sigma.values()])
    np.testing.assert_allclose(samples.std(axis=0), sigma, rtol=0.08)
    assert np.all(np.abs(samples.mean(axis=0) - [*result.params.values()]) < 0.15 * sigma)
