"""Sample the posterior of a fit to synthetic Sr levels with BlackJAX.

Needs the extra `sampling`. The prior is flat, and the covariance serves as the mass matrix.
"""

from typing import Any

import blackjax
import jax
import numpy as np

import jaxmqdt as mq

truth = mq.fit(mq.load_model("sr88_1P1"), mq.load_data("sr88_1P1"))
noise = np.random.default_rng(0).normal(0.0, 0.003, len(truth.index))
data = mq.LevelData(mq.energies(truth.model, truth.index) + noise, 0.003)
result = mq.fit(truth.model, data)


def log_density(vector: jax.Array) -> jax.Array:
    model = result.model.with_params(dict(zip(result.params, vector, strict=True)))
    return -0.5 * mq.chi2(model, data, result.index)


sampler = blackjax.hmc(log_density, 0.1, result.covariance, num_integration_steps=16)


@jax.jit
def sample(key: jax.Array) -> jax.Array:
    def step(state: Any, key: jax.Array) -> tuple[Any, jax.Array]:
        state, _ = sampler.step(key, state)
        return state, state.position

    start = sampler.init(np.array([*result.params.values()]))
    return jax.lax.scan(step, start, jax.random.split(key, 3000))[1]


samples = np.asarray(sample(jax.random.key(0)))
print(f"{'':8} {'mean':>10} {'spread':>9} {'from the covariance':>20}")
for name, column in zip(result.params, samples.T, strict=True):
    print(f"{name:8} {column.mean():10.5f} {column.std():9.2e} {result.sigma[name]:20.2e}")
