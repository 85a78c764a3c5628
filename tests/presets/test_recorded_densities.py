"""The standard model is the one whose numbers were recorded before it was made of parts."""

from functools import cache, partial
from pathlib import Path

import jax
import numpy as np
import pytest
from numpyro.infer.util import potential_energy

import bayesepi as be
from bayesepi.model.joint import numpyro_tracing
from bayesepi.model.quantities import quantities
from bayesepi.presets.editions import EDITIONS
from bayesepi.presets.standard import build_model
from tests.presets.recorded_studies import NAMES, by_day, recorded_study
from tests.saved_runs import FORMAT_1, FORMAT_2, FORMAT_3


@cache
def recorded(name, what=""):
    with np.load(Path(__file__).parents[1] / "fixtures" / "recorded-densities.npz") as saved:
        start = f"{name}/{what}"
        return {key.removeprefix(start): saved[key] for key in saved if key.startswith(start)}


def model_of(name):
    study, data, edition = recorded_study(name)
    return build_model(study, data, edition=EDITIONS[edition])


@pytest.mark.parametrize("name", NAMES)
def test_the_parameters_have_the_recorded_names_and_shapes(name):
    shapes = {site.name: site.free_shape for site in model_of(name).sites}
    assert shapes == {key: rows.shape[1:] for key, rows in recorded(name, "point/").items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_the_density_its_gradient_and_the_curves_are_as_recorded(name):
    model = model_of(name)

    def at(point):
        def energy(point):
            found = quantities(model, model.constrained(point))
            return potential_energy(model, (), {}, point), found

        with numpyro_tracing():
            return jax.value_and_grad(energy, has_aux=True)(point)

    (energy, found), gradient = jax.jit(partial(jax.lax.map, at))(recorded(name, "point/"))
    now = {"energy": energy, "Rt": by_day(found.regional.reproduction)}
    now |= {"growth": by_day(found.regional.growth)}
    now |= {f"gradient/{key}": slope for key, slope in gradient.items()}
    for signal, expected in zip(model.signals, found.expected, strict=True):
        now[f"expected/{signal.name}"] = by_day(np.where(signal.reported, expected, 0))
    for key, values in now.items():
        then = recorded(name)[key]
        # Elements near zero are held to the scale of their array.
        np.testing.assert_allclose(values, then, 1e-9, 1e-9 * np.abs(then).max(), err_msg=key)


@pytest.mark.slow
@pytest.mark.usefixtures("usual_seeds")
@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2, FORMAT_3], ids=lambda folder: folder.name)
def test_saved_runs_forecast_as_recorded(folder):
    expected = be.load(folder).forecast(days=10, draws=20).expected["cases"]
    np.testing.assert_allclose(expected, recorded(folder.name)["forecast"], 1e-9)
