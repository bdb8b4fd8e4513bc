"""A loss on energies and channel fractions, minimised with optax. The targets are synthetic.

Two channels on one threshold have the same energies for any mixing angle, so only the
fractions can find it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxmqdt as mq

truth = mq.EigenchannelModel(
    rydberg=109737.0, channels=[50000.0, 50000.0], mu=[0.3, 0.6], rotations=[((1, 2), 0.4)]
)
index = np.arange(40, 60)
energies, fractions = mq.energies(truth, index), mq.mixing(truth, index).fractions


def loss(params: dict[str, Any]) -> jax.Array:
    model = truth.with_params(params)
    in_energy = (mq.energies(model, index) - energies) / 20.0
    in_fractions = mq.mixing(model, index).fractions - fractions
    return jnp.mean(in_energy**2) + jnp.mean(in_fractions**2)


optimiser = optax.adam(optax.cosine_decay_schedule(0.02, 300))


def step(carry: tuple[Any, Any], _: None) -> tuple[tuple[Any, Any], None]:
    params, state = carry
    updates, state = optimiser.update(jax.grad(loss)(params), state)
    return (optax.apply_updates(params, updates), state), None


start = {"mu0_1": np.float64(0.25), "mu0_2": np.float64(0.65), "theta0_1": np.float64(0.15)}
(params, _), _ = jax.lax.scan(step, (start, optimiser.init(start)), length=300)
for name, value in params.items():
    print(f"{name:9} {value:.6f} (truth {truth.params[name]})")
