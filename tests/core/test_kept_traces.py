"""Traces on disk spare a new process the tracing, and never stand in for another model's."""

import json

import jax
import numpy as np
import pytest

import bayesepi as be
from bayesepi.core.compiling import _jitted
from bayesepi.core.kept_traces import _decoded, _encoded
from bayesepi.model import quantities
from bayesepi.model.predictive import prior_medians
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from tests.epidemics import small_data


@pytest.fixture
def folder(tmp_path):
    usual = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path
    jax.config.update("jax_compilation_cache_dir", usual)


def infections(recovery="gamma * I"):
    """As a new process would find them."""
    _jitted.cache_clear()
    declared = be.CompartmentModel(
        name="own",
        compartments=["S", "I", "R"],
        flows=[be.Infection("S", "I", "beta * I / N"), be.Flow("I", "R", recovery)],
        infected=["I"],
        parameters={"beta": 0.3, "gamma": 0.2},
    )
    model = build_model(Study(model=declared, transmission="constant"), small_data())
    medians = {name: value[None] for name, value in prior_medians(model).items()}
    return quantities.quantities_of(model, medians).infections


@pytest.mark.slow
def test_a_trace_is_reused_for_its_own_model_alone_and_heals(folder, monkeypatch):
    traced, among = [], quantities.parameters_among
    monkeypatch.setattr(quantities, "parameters_among", lambda v: traced.append(1) or among(v))
    first = infections()
    [kept] = folder.glob("trace_*")
    assert traced

    traced.clear()
    np.testing.assert_array_equal(infections(), first)
    assert not traced

    kept.write_bytes(kept.read_bytes()[:100])
    np.testing.assert_array_equal(infections(), first)
    assert traced and kept.stat().st_size > 100

    assert infections("2 * gamma * I").sum() > 1.5 * first.sum()


def test_a_stored_structure_comes_back_and_can_name_nothing_but_tuples():
    tree = quantities.RtAndGrowth._make([{"b": (0, None), "a": [0]}, 0])
    back = _decoded(json.loads(json.dumps(_encoded(tree))))
    assert jax.tree.structure(back) == jax.tree.structure(tree)
    for named in (["builtins", "print"], ["pathlib", "Path"], ["tests.never_imported", "Any"]):
        with pytest.raises((TypeError, KeyError)):
            _decoded({"type": named, "of": ["text"]})
