import numpy as np
import pandas as pd
import pytest

import bayesepi as be

PEOPLE = pd.Series({"a": 200_000.0, "b": 100_000.0})
COMMUTERS = [[0, 9000], [3000, 0]]
NETWORK = be.Network.of(COMMUTERS, PEOPLE)
BY_AGE = be.Network.of(COMMUTERS, PEOPLE, contacts=np.ones((2, 2)))
CROWDED = {"S": np.array([200_000, 100_000]), "R": np.array([200_000, 0])}


@pytest.mark.parametrize(
    "run",
    [
        lambda: be.simulate("sir", {}, CROWDED, days=1, network=NETWORK),
        lambda: be.simulate("sir", {}, CROWDED, days=1, network=NETWORK, start=30),
        lambda: be.simulate("sir", {}, {"S": np.array([PEOPLE, PEOPLE])}, days=1, network=BY_AGE),
        lambda: be.simulate_stochastic("sir", {}, CROWDED, days=1, network=NETWORK),
        lambda: be.taylor_coefficients("sir", {}, CROWDED, order=1, network=NETWORK),
        lambda: be.elasticities("sir", {}, CROWDED, days=1, network=NETWORK),
        lambda: be.solve("sir", population=2 * PEOPLE, days=1, network=NETWORK),
    ],
)
def test_a_start_with_more_people_than_the_network_has_is_refused(run):
    with pytest.raises(be.InputError, match=r"region a starts with 400,000 .* 200,000 residents"):
        run()


def test_first_cases_on_top_and_a_population_that_has_grown_are_accepted():
    seeded = be.simulate("sir", {}, {"S": PEOPLE, "I": 100}, days=1, network=NETWORK)
    assert seeded.incidence.min() > 0
    grown = be.simulate("sirs-growth", {}, CROWDED, days=1, network=NETWORK, start=3650)
    assert grown.states["R"][0].tolist() == [200_000, 0]


@pytest.mark.parametrize(
    ("parameters", "initial", "options", "message"),
    [
        ({}, {"S": np.ones(3)}, {"network": NETWORK}, r"2 regions.*\(3,\)"),
        ({}, {"S": 10}, {"network": NETWORK}, r"2 regions.*\(\)"),
        ({}, {"S": np.ones(2)}, {"network": BY_AGE}, "2 age groups"),
        ({}, {"S": np.ones(2), "I": np.ones(3)}, {}, r"S \(2,\), I \(3,\)"),
        ({"kappa": np.ones(3)}, {"S": np.ones(2)}, {"network": NETWORK}, r"kappa \(3,\)"),
        ({"beta": np.ones(2)}, {"S": 10}, {}, r"beta has the shape \(2,\)"),
        ({}, {"S": np.ones(2)}, {"daily": {"beta": np.ones((1, 3))}}, r"day's beta \(3,\)"),
    ],
)
def test_shapes_that_do_not_match_are_named(parameters, initial, options, message):
    with pytest.raises(be.InputError, match=message):
        be.simulate("sir", parameters, initial, days=1, **options)


def test_r0_needs_a_population_for_each_region():
    with pytest.raises(be.InputError, match="2 regions"):
        be.reproduction_number("sir", {}, 1e6, network=NETWORK)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"commuters": np.ones((2, 2, 2))}, r"shape \(2, 2, 2\)"),
        ({"commuters": 3}, r"shape \(\)"),
        ({"commuters": [[1, 2], [1]]}, "rows of one length"),
        ({"commuters": COMMUTERS, "population": ["a", "b"]}, "population must hold only numbers"),
        ({"contacts": np.ones((2, 2, 2))}, r"shape \(2, 2, 2\)"),
        ({"contacts": np.ones((2, 3))}, "square"),
        ({"contacts": np.zeros((2, 2))}, "must meet"),
        ({"contacts": [[1, np.nan], [1, 1]]}, "finite"),
    ],
)
def test_what_is_no_matrix_is_refused(inputs, message):
    with pytest.raises(be.InputError, match=message):
        be.Network.of(**{"population": PEOPLE} | inputs)
