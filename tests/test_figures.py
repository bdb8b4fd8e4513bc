"""What the figures draw."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import R, case

import jaxmqdt as mq
from jaxmqdt.plotting import plot_fractions, plot_lu_fano, plot_residuals


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize("sign", [1, -1])
def test_lu_fano_has_no_false_verticals_and_resolves_a_narrow_resonance(ax, sign):
    model = mq.EigenchannelModel(
        rydberg=R, channels=[5e4, 6e4], mu=[0.3, 0.2], rotations=[((1, 2), 1e-4)]
    )
    assert plot_lu_fano(model, nu_j=(2.0, 3.0), sign=sign, ax=ax) is ax
    x, y = ax.lines[0].get_data()
    assert np.nanmax(np.abs(np.diff(y))) <= 0.01
    assert np.isnan(y).sum() == 1
    assert (np.nanmin(y), np.nanmax(y)) == (0.0, 1.0)
    assert y[0] == pytest.approx(-sign * 0.3 % 1, abs=1e-6)
    assert x[np.isnan(y)] == pytest.approx(2.8, abs=1e-6)


def test_measured_levels_lie_on_the_curve(ax):
    model, data = case("sr88_1P1")
    curve, points = (line.get_xydata() for line in plot_lu_fano(model, data, ax=ax).lines)
    assert len(points) == 25
    np.testing.assert_allclose(np.interp(points[:, 0], *curve.T), points[:, 1], atol=0.012)


def test_fractions_keep_labels_as_text(ax):
    labels = [r"$\bad{$", "_hidden"]
    model = mq.load_model("sr88_1P1")
    model = model.replace(
        channels=[
            mq.Channel(c.threshold, 1, n) for c, n in zip(model.channels, labels, strict=True)
        ]
    )
    found = mq.levels(model, 34000.0, 45800.0)
    plot_fractions(model, found, channels=[2, 1], ax=ax).figure.savefig("f.png")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == labels[::-1]
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), mq.mixing(model, found.index).fractions[:, 1]
    )


def test_residuals_stay_readable_over_many_decades(ax):
    found = mq.compare(*case("sr88_D2"))
    plot_residuals(found, unit="MHz", ax=ax)
    assert ax.get_yscale() == "symlog"
    np.testing.assert_allclose(ax.containers[0].lines[0].get_ydata(), found.residual * 29979.2458)
