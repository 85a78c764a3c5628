"""Results on a GPU, beside those on the CPU. Most of these tests skip without one."""

import re

import jax
import numpy as np
import pytest

import bayesepi as be
from bayesepi.core.runtime import Runtime, on_cpu, runtime
from bayesepi.dynamics.compartmental.network import with_fast_products
from bayesepi.sampling.by_row import ByRow
from bayesepi.sampling.reparam.arrays import on_device, product, transposed_product
from bayesepi.sampling.reparam.coordinates import ParameterPacking, log_density_and_gradient
from tests.api.test_updating import OPTIONS, distances
from tests.api.test_updating import data as one_region
from tests.core.test_machine import output_of
from tests.epidemics import small_data
from tests.model.test_contract import MODELS

needs_gpu = pytest.mark.skipif(jax.default_backend() != "gpu", reason="JAX finds no GPU")
REGIONS = 400


def large_products():
    """Return a function of products with large matrices, its argument, and its value by NumPy."""
    rng = np.random.default_rng(0)
    flows = rng.uniform(size=(REGIONS, REGIONS)) * (1 - np.eye(REGIONS))
    network = with_fast_products(be.Network.of(flows, np.full(REGIONS, 1000.0)))
    shares = (flows - np.diag(flows.sum(axis=1))) / 1000
    rows, matrix = rng.standard_normal((8, REGIONS)), on_device(flows)

    def products(x):
        return network.experienced(x, 1.0) - x, product(x, matrix), transposed_product(x, matrix)

    return jax.jit(products), rows, (rows @ shares.T, rows @ flows, rows @ flows.T)


def test_products_in_float32_ask_for_its_full_precision():
    products, rows, _ = large_products()
    program = products.trace(rows).lower(lowering_platforms=("cuda",)).as_text()
    found = re.findall(r"dot_general.*xf32>", program)
    assert len(found) == 3 and all("HIGHEST" in line for line in found)


def test_products_in_float32_keep_six_digits_on_the_default_device():
    products, rows, expected = large_products()
    for found, exact in zip(products(rows), expected, strict=True):
        assert np.linalg.norm(found - exact) < 3e-6 * np.linalg.norm(exact)


def scaled_and_summed(factor, first, second):
    return factor * first, second.sum()


@pytest.mark.parametrize("count", [1, 5, 32, 70])
@pytest.mark.parametrize("at_once", [False, True])
def test_rows_give_the_same_in_turn_and_at_once(count, at_once, monkeypatch):
    monkeypatch.setattr(Runtime, "has_accelerator", at_once)
    first, second = np.random.default_rng(0).standard_normal((2, count, 3))
    with runtime("cpu") as machine:
        scaled, summed = ByRow(scaled_and_summed, machine, optimised=False)(2.0, first, second)
    np.testing.assert_allclose(scaled, 2 * first)
    np.testing.assert_allclose(summed, second.sum(axis=1))


@needs_gpu
@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_every_part_has_the_density_and_gradient_that_it_has_on_the_cpu(name):
    with on_cpu():
        model = jax.device_get(be.numpyro_model(MODELS[name][1], model=MODELS[name][0]))
    vectors = 0.05 * np.random.default_rng(0).standard_normal(
        (2, ParameterPacking(model.sites).size)
    )
    found = {}
    for device in ("cpu", "gpu"):
        with runtime(device):
            found[device] = jax.vmap(log_density_and_gradient, (None, 0))(model, vectors)
        assert {one.platform for one in found[device][1].devices()} == {device}
    for on_gpu, expected in zip(*jax.device_get((found["gpu"], found["cpu"])), strict=True):
        assert np.linalg.norm(on_gpu - expected) < 1e-9 * np.linalg.norm(expected)


@needs_gpu
@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "least-squares"])
def test_a_fit_agrees_with_the_cpu_and_is_saved_with_its_report(method, tmp_path):
    options = {"method": method, "transmission": "constant", "progress": False}
    ours = be.fit(small_data(), device="gpu", out=tmp_path / "run", **options)
    theirs = be.fit(small_data(), **options).summary().loc[["R0", "kappa"]]
    assert ((ours.summary()["mean"] - theirs["mean"]).dropna().abs() < 0.3 * theirs["sd"]).all()
    assert (tmp_path / "run/report.html").exists()


@needs_gpu
@pytest.mark.slow
def test_laplace_agrees_with_nuts_on_the_cpu():
    fit = be.fit(one_region(), method="laplace", device="gpu", **OPTIONS)
    shift, ratio = distances(fit, be.fit(one_region(), **OPTIONS))
    assert fit.verdict.passed and np.mean((shift < 0.3) & (np.abs(ratio - 1) < 0.25)) >= 0.9


FITTED = """
import bayesepi as be
from tests.epidemics import small_data
fit = be.fit(small_data(), method="approximate", draws=20, device="gpu", progress=False)
print(fit.summary()["mean"].tolist())
"""


@needs_gpu
@pytest.mark.slow
def test_a_seed_repeats_its_draws_in_a_process_that_compiles_anew():
    first, second = (output_of(FITTED, JAX_ENABLE_COMPILATION_CACHE=0) for _ in range(2))
    assert first == second != ""


UNASKED = """
import jax, bayesepi as be
be.demo(out={folder!r}).forecast()
print(jax.devices("gpu")[0].memory_stats()["num_allocs"])
"""


@needs_gpu
@pytest.mark.slow
def test_a_fit_on_the_cpu_takes_no_memory_of_the_gpu(tmp_path):
    assert output_of(UNASKED.format(folder=str(tmp_path / "demo"))).split()[-1] == "0"
