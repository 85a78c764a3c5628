"""The log density that the samplers see: exact under its changes of variable, and portable."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpyro.infer.util import log_density as numpyro_log_density

from bayesepi.inference.target import ModelTarget
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.reparam import coordinates, transport
from bayesepi.sampling.reparam.coordinates import ParameterPacking
from bayesepi.sampling.reparam.preconditioner import LowRankPreconditioner
from bayesepi.sampling.reparam.softplus_bijection import SoftplusBijection
from bayesepi.sampling.reparam.transport import Transport
from bayesepi.sampling.target import natural
from tests.epidemics import small_data

pytestmark = pytest.mark.slow

density_and_gradient = jax.jit(transport.density_and_gradient)


def values_at(model, position, transport):
    return natural(model, transport.forward(position)[0])


def bent_transport(model, rng):
    """Every part of the map is in use, with arbitrary values."""
    identity = Transport.identity(model)
    count = len(identity.centre)
    target = ModelTarget(model, padded=False)
    # The first start is at the priors' medians, with no growth. R0's place holds the growth rate.
    start = target.starts(np.random.default_rng(0))[0] + target.layout.join({"R0": 0.03})
    whitening, moments = jax.tree.map(
        lambda leaf: leaf + 0.05 * rng.random(leaf.shape), (identity.whitening, identity.moments)
    )
    local, foreign = 0.1 * rng.random((2, *identity.shear.local.shape))
    offsets = rng.normal(0, 100, identity.shear.offsets.shape)
    rotation = moments.rotation._replace(
        axes=np.linalg.qr(rng.normal(size=moments.rotation.axes.shape))[0]
    )
    return identity._replace(
        centre=start[:count],
        expansion_point=start[:count] + 0.2,
        softplus=SoftplusBijection.around(
            start[:count],
            np.full(count, 0.4),
            used=np.arange(count) > 0,
            bounded=identity.bounded,
            scales=ParameterPacking(model.sites).scales,
        ),
        mode=start[count:],
        whitening=whitening._replace(core=whitening.core / 50, blocks=whitening.blocks / 50),
        shear=identity.shear._replace(local=local, foreign=foreign, offsets=offsets),
        moments=moments._replace(rotation=rotation),
        learnt=LowRankPreconditioner(
            np.eye(*identity.learnt.directions.shape), rng.random(len(identity.learnt.excess)) - 0.5
        ),
    )


@pytest.fixture(scope="module")
def model():
    return build_model(Study(observation={"weekday": "shared"}), small_data())


@pytest.mark.parametrize("one_block", [True, False])
def test_the_transport_changes_the_density_by_its_jacobian_alone(model, one_block, monkeypatch):
    monkeypatch.setattr(coordinates, "_ONE_BLOCK", 1000 * one_block)
    rng = np.random.default_rng(0)
    transport = bent_transport(model, rng)

    def free_values(position):
        values = values_at(model, position, transport)
        return ravel_pytree(values | {"weekday": values["weekday"][:-1]})[0]

    @jax.jit
    def by_numpyro(position):
        plain, _ = numpyro_log_density(model, (), {}, values_at(model, position, transport))
        return plain + jnp.linalg.slogdet(jax.jacfwd(free_values)(position))[1]

    positions = 0.5 * rng.standard_normal((4, ParameterPacking(model.sites).size))
    ours = np.array([density_and_gradient(model, transport, at)[0] for at in positions])
    assert np.ptp(ours) > 1
    assert np.ptp(ours - np.array([by_numpyro(at) for at in positions])) < 1e-6


def test_the_gradient_matches_finite_differences(model):
    rng = np.random.default_rng(1)
    transport = bent_transport(model, rng)
    position = 0.3 * rng.standard_normal(ParameterPacking(model.sites).size)

    def density(at):
        return density_and_gradient(model, transport, at)[0]

    steps = 1e-5 * np.eye(len(position))
    differences = [(density(position + step) - density(position - step)) / 2e-5 for step in steps]
    gradient = density_and_gradient(model, transport, position)[1]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("solver", ["rk4", "tsit5"])
def test_the_density_and_gradient_lower_for_cuda_without_host_callbacks(solver):
    study = Study(model="seir", solver=solver, observation={"delay": {"mean": 4, "sd": 2}})
    model = build_model(study, small_data())
    arguments = (model, Transport.identity(model), np.zeros(ParameterPacking(model.sites).size))
    program = density_and_gradient.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in program
    assert not [c for c in re.findall(r"custom_call @(\w+)", program) if "callback" in c]
