"""The built-in models. Each is only a declaration, exactly like a user's own."""

from bayesepi.dynamics.compartments import CompartmentModel, Flow, Infection
from bayesepi.errors import unknown

SIR = CompartmentModel(
    name="sir",
    description="Susceptible, infectious, recovered.",
    compartments=("S", "I", "R"),
    infected=("I",),
    flows=(Infection("S", "I", "beta * I / N"), Flow("I", "R", "gamma * I")),
    parameters={"beta": 0.3, "gamma": 0.2},
)

SEIR = CompartmentModel(
    name="seir",
    description="SIR with a latent period.",
    compartments=("S", "E", "I", "R"),
    infected=("E", "I"),
    flows=(
        Infection("S", "E", "beta * I / N"),
        Flow("E", "I", "sigma * E"),
        Flow("I", "R", "gamma * I"),
    ),
    parameters={"beta": 0.5, "sigma": 1 / 3, "gamma": 1 / 3},
)

CATALOGUE = {model.name: model for model in (SIR, SEIR)}


def get_model(model: str | CompartmentModel) -> CompartmentModel:
    """The catalogue's model of that name. A declaration is returned as it is."""
    if isinstance(model, CompartmentModel):
        return model
    if model not in CATALOGUE:
        raise unknown("model", model, CATALOGUE)
    return CATALOGUE[model]
