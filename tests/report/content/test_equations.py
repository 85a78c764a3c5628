from xml.etree import ElementTree

import numpy as np
import pytest

from bayesepi.core.expression import parse
from bayesepi.dynamics.compartmental.catalogue import CATALOGUE
from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Flow, Infection
from bayesepi.dynamics.compartmental.rates import vector_field
from bayesepi.report.content.equations import equations, rate_label
from bayesepi.report.figures.diagram import flow_diagram

AWKWARD = CompartmentModel(
    name="awkward",
    compartments=("Well", "Ill_2", "Idle"),
    infected=("Ill_2",),
    flows=(
        Infection("Well", "Ill_2", "a * Ill_2 / (N * b) - -c"),
        Flow("Ill_2", "Well", "a - (b - c) + (a / b) / (c / a) * -Ill_2"),
        Flow("Ill_2", "Well", "(a^b)^c + a^b^c - (-a)^2 + 2^-max(a, t + pi)"),
    ),
    parameters={"a": 1.0, "b": 1.0, "c": 1.0},
)
MODELS = pytest.mark.parametrize("model", [*CATALOGUE.values(), AWKWARD], ids=lambda m: m.name)


@MODELS
def test_the_text_evaluates_to_the_vector_field(model):
    random = np.random.default_rng(0)
    state = {name: random.uniform(1, 9) for name in model.compartments}
    parameters = {name: random.uniform(0.1, 0.9) for name in model.parameters}
    values = {**state, **parameters, "t": 0.7}
    sides = dict(line.split(" = ") for line in equations(model).splitlines())
    if "N" in sides:
        values["N"] = parse(sides["N"])(values)
    for name, slope in vector_field(model, state, parameters, t=0.7).items():
        assert parse(sides[f"d{name}/dt"])(values) == pytest.approx(float(slope))


@MODELS
def test_mathml_is_well_formed(model):
    page = ElementTree.fromstring(f"<p>{equations(model, notation='mathml')}</p>")
    assert len(page.findall("div/math")) == len(equations(model).splitlines())
    assert all(len(pair) == 2 for tag in ("mfrac", "msup", "msub") for pair in page.iter(tag))


def test_sir_reads_as_in_a_textbook():
    assert equations("sir").splitlines()[1] == "dI/dt = beta * S * I / N - gamma * I"
    latex = equations("sir", notation="latex").splitlines()[2]
    assert latex == r"\frac{dI}{dt} &= \frac{\beta \cdot S \cdot I}{N} - \gamma \cdot I \\"


@pytest.mark.slow
@MODELS
def test_the_diagram_shows_every_compartment_and_rate_without_overlap(model):
    figure = flow_diagram(model)
    texts = figure.axes[0].texts
    written = [text.get_text() for text in texts]
    assert set(model.compartments) <= set(written)
    assert all(any(rate_label(flow) in text for text in written) for flow in model.flows)
    boxes = [text.get_window_extent() for text in texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(figure.bbox.count_contains(box.corners()) == 4 for box in boxes)
