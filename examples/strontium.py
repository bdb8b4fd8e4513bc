"""The 1P1 series of 88Sr in two channels: the first example of Potvliege (2024).

Repeats the paper's simplex fit, goes on to the minimum, and saves channel_fractions.pdf.
"""

import jaxmqdt as mq
from jaxmqdt.plotting import plot_fractions

model, data = mq.load_model("sr88_1P1"), mq.load_data("sr88_1P1")

print(mq.fit(model, data, method="nelder-mead", nonzdelt=1e-4), end="\n\n")
result = mq.fit(model, data)
print(result, end="\n\n")

print(f"{'level':10} {'measured':>10} {'Z1':>8} {'Z2':>8}")
mixing = mq.mixing(result.model, result.index)
for label, energy, (Z1, Z2) in zip(data.label, data.energy, mixing.Z.tolist(), strict=True):
    print(f"{label:10} {energy:10.3f} {Z1:8.4f} {Z2:8.4f}")

ax = plot_fractions(result.model, mq.compare(result.model, data), x="energy")
ax.figure.savefig("channel_fractions.pdf")
