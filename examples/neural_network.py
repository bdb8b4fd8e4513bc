"""A small neural network supplies μ(E), and is trained on synthetic levels.

optax does the first part, as it would in a larger program, and `fit` finishes.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxmqdt as mq

RYDBERG, THRESHOLD = 109737.0, 50000.0


def network(weights: dict[str, Any], energy: jax.Array) -> jax.Array:
    """μ of each eigenchannel at one energy."""
    depth = (THRESHOLD - energy) / 2000.0
    return weights["offset"] + weights["out"] @ jnp.tanh(weights["in"] * depth + weights["bias"])


truth = mq.EigenchannelModel(rydberg=RYDBERG, channels=[THRESHOLD], mu=[[2.7, 4.0, -60.0]])
index = np.arange(8, 40)
data = mq.LevelData(mq.energies(truth, index), 0.01)

random = np.random.default_rng(0)
weights = {"in": random.normal(size=4), "bias": random.normal(size=4)}
weights |= {"out": np.zeros((1, 4)), "offset": np.array([2.7])}
model = truth.replace(mu=network, weights=weights)
optimiser = optax.adam(optax.cosine_decay_schedule(0.02, 3000))


def loss(weights: dict[str, Any]) -> jax.Array:
    return mq.chi2(model.with_weights(weights), data, index)


@jax.jit
def step(weights: dict[str, Any], state: Any) -> tuple[Any, Any, jax.Array]:
    value, gradient = jax.value_and_grad(loss)(weights)
    updates, state = optimiser.update(gradient, state)
    return optax.apply_updates(weights, updates), state, value


state, history = optimiser.init(weights), []
for _ in range(3000):
    weights, state, value = step(weights, state)
    history.append(float(value))

result = mq.fit(model.with_weights(weights), data, index=index, restarts=0, maxiter=200)

energy = np.linspace(data.energy[0], data.energy[-1], 50)
error = np.abs(result.model.mu(energy) - truth.mu(energy)).max()
print(f"chi2: {history[0]:.3g} at first, {history[-1]:.3g} after adam, {result.chi2:.3g} after fit")
print(f"mu is right to {error:.1e}")
