"""Labelled inputs in any order must give what plain arrays in one order do."""

import numpy as np
import pandas as pd
import pytest

import bayesepi as be

REGIONS, SHUFFLED, AGES = ["A", "B", "C"], ["C", "A", "B"], ["young", "old"]
PEOPLE = pd.Series([1000.0, 2000, 4000], REGIONS)
FLOWS = pd.DataFrame([[0.0, 300, 50], [20, 0, 100], [400, 0, 0]], REGIONS, REGIONS)
BETA = pd.Series([0.2, 0.4, 0.6], REGIONS)
START = pd.DataFrame({"S": PEOPLE - [10, 0, 0], "I": [10.0, 0, 0]})
DAYS = pd.date_range("2021-03-01", periods=3)
CONTACT = pd.DataFrame(np.linspace(0.5, 1.5, 9).reshape(3, 3), DAYS, REGIONS)
PLAIN = be.Network.of(FLOWS.to_numpy(), PEOPLE.to_numpy())
LABELLED = be.Network.of(FLOWS, PEOPLE)


@pytest.mark.parametrize(
    ("flows", "people"),
    [
        (FLOWS[SHUFFLED], PEOPLE.to_numpy()),
        (FLOWS.loc[SHUFFLED], PEOPLE),
        (FLOWS.loc[SHUFFLED, SHUFFLED].reset_index(drop=True), PEOPLE),
        (FLOWS.set_axis([1, 2, 3]).set_axis(["01", "02", "03"], axis=1).iloc[:, ::-1], [*PEOPLE]),
        (pd.DataFrame(FLOWS.to_numpy()), PEOPLE),
    ],
)
def test_commuters_are_matched_by_label(flows, people):
    network = be.Network.of(flows, people)
    by_day = PEOPLE - FLOWS.sum(axis=1) + FLOWS.sum(axis=0)
    np.testing.assert_allclose(network.present(PEOPLE.to_numpy(), 1.0), by_day)


def test_numbered_regions_are_matched_by_label_too():
    flows = pd.DataFrame(FLOWS.to_numpy())[[2, 0, 1]]
    np.testing.assert_allclose(be.Network.of(flows, [*PEOPLE]).outflow, [0.35, 0.06, 0.1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "solve",
    [
        lambda *given, **options: be.simulate(*given, days=3, **options).incidence,
        lambda *given, **options: be.simulate_stochastic(*given, days=3, **options).incidence,
        lambda *given, daily, network: be.taylor_coefficients(*given, order=1, network=network)[
            "I"
        ],
    ],
)
def test_inputs_follow_the_networks_order(solve):
    start = {name: people.to_numpy() for name, people in START.items()}
    daily = {"contact": CONTACT.to_numpy()}
    plain = solve("sir", {"beta": BETA.to_numpy()}, start, daily=daily, network=PLAIN)
    daily = {"contact": CONTACT[SHUFFLED]}
    found = solve("sir", {"beta": BETA[::-1]}, START.loc[SHUFFLED], daily=daily, network=LABELLED)
    np.testing.assert_array_equal(found, plain)


def test_the_reproduction_number_matches_labels():
    plain = be.reproduction_number("sir", {"beta": [*BETA]}, [*PEOPLE], network=PLAIN)
    found = be.reproduction_number("sir", {"beta": BETA[SHUFFLED]}, PEOPLE[::-1], network=LABELLED)
    assert found == plain


def test_contacts_and_age_groups_are_matched_by_label():
    contacts = pd.DataFrame([[3.0, 1], [1, 3]], AGES, AGES)
    network = be.Network.of(contacts=contacts[AGES[::-1]])
    np.testing.assert_allclose(network.contacts, contacts / 4)
    people = pd.DataFrame([PEOPLE, 2 * PEOPLE], AGES)
    aligned = network.aligner().each({"S": people.iloc[::-1], "I": people[SHUFFLED]})
    np.testing.assert_array_equal(aligned["S"], people)
    np.testing.assert_array_equal(aligned["I"], people)


def test_labels_that_cannot_be_matched_are_refused():
    with pytest.raises(be.InputError, match="rows of the commuting matrix are A, B, C, but"):
        be.Network.of(FLOWS, PEOPLE.rename({"C": "D"}))
    with pytest.raises(be.InputError, match="each once"):
        be.simulate("sir", {"beta": BETA.rename({"C": "A"})}, START, days=3)
    with pytest.raises(be.InputError, match="has none to settle it"):
        be.simulate("sir", {"beta": BETA[::-1]}, START, days=3, network=PLAIN)
    with pytest.raises(be.InputError, match="do not follow one another"):
        be.simulate("sir", {}, START, days=3, daily={"contact": CONTACT[::-1]})
