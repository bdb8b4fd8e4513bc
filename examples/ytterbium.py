"""The 1D2 and 3D2 series of 174Yb in five channels: the second example of Potvliege (2024).

Usage: python ytterbium.py [ytterbiumD2data.dat]. Saves lu_fano.pdf.
"""

import sys

import jaxmqdt as mq
from jaxmqdt.plotting import plot_lu_fano

model = mq.load_model("yb174_D2")

if len(sys.argv) > 1:
    data = mq.load_data(sys.argv[1], columns={"energy": 2, "uncertainty": 3})
    found = mq.compare(model, data)
    print(f"{'level':10} {'measured':>13} {'calculated':>13}")
    for label, measured, energy in zip(data.label, data.energy, found.energy, strict=True):
        print(f"{label:10} {measured:13.6f} {energy:13.6f}")
    print(f"chi2 = {found.chi2:.3e} with {found.dof} degrees of freedom\n")
    print(mq.fit(model, data))
else:
    levels = mq.levels(model, 46000.0, 50425.0)
    print(f"{'index':>5} {'energy':>13} {'nu':>9}")
    for index, energy, nu in zip(levels.index, levels.energy, levels.nu, strict=True):
        print(f"{index:5} {energy:13.6f} {nu:9.5f}")
    print(
        "These are the model's own levels. To compare with measured ones, give the path of\n"
        "ytterbiumD2data.dat, which is published at doi:10.17632/nzgygzd96c.1."
    )
    data = mq.LevelData(levels.energy, 1.0)

ax = plot_lu_fano(model, data, j=5, k=1, nu_j=(1.80, 1.935))
if len(sys.argv) == 1:
    ax.get_legend().get_texts()[1].set_text("its levels")
ax.figure.savefig("lu_fano.pdf")
