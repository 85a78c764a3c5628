from dataclasses import replace

import numpy as np
import pytest

import bayesepi as be
from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Parameter
from bayesepi.core.priors import Prior
from bayesepi.model.names import check_names
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from tests.epidemics import small_data


def with_streams(*names):
    """Further streams, whose first day has no report."""
    data = small_data()
    values = data.main_stream.values.copy()
    values[0] = np.nan
    further = dict.fromkeys(names, replace(data.main_stream, values=values))
    return replace(data, streams={**data.streams, **further})


@pytest.mark.parametrize("name", ["ICU/HDU", "chain", "draw", "date", "report", "deaths_date"])
def test_a_stream_that_the_results_cannot_hold_is_refused(name):
    check_names(with_streams("deaths", "ICU + HDU", "Todesfälle"), [])
    with pytest.raises(InputError, match=f"cannot be called '{name}'"):
        check_names(with_streams("deaths", name), [])


def test_a_stream_may_not_take_over_another_parameter():
    with pytest.raises(InputError, match="The stream 'regional'"):
        check_names(with_streams("regional"), [Parameter("regional_weekday", "")] * 2)


def test_only_a_fixed_parameter_may_be_named_after_an_axis():
    inferred = Parameter("draw", "", Prior.of("HalfNormal", 1.0))
    check_names(small_data(), [Parameter("draw", "", 1.0)])
    check_names(small_data(), [inferred], fixed=["draw"])
    with pytest.raises(InputError, match="parameter cannot be called 'draw'"):
        check_names(small_data(), [inferred])


def test_a_prior_on_a_rate_named_after_an_axis_is_refused():
    model = be.CompartmentModel(
        name="own",
        compartments=["S", "I", "R"],
        flows=[be.Infection("S", "I", "beta * I / N"), be.Flow("I", "R", "draw * I")],
        infected=["I"],
        parameters={"beta": 0.3, "draw": 0.2},
    )
    build_model(Study(model=model), small_data())
    with pytest.raises(InputError, match="parameter cannot be called 'draw'"):
        build_model(Study(model=model, priors={"draw": "Gamma(2, 10)"}), small_data())
