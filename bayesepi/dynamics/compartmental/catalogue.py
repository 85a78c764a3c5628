"""The built-in models. Each is only a declaration, exactly like a user's own."""

from dataclasses import replace

from bayesepi.core.errors import unknown
from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Flow, Infection

_MORTALITY = 1 / (65 * 365)
_RECOVERY = Flow("I", "R", "gamma * I")
_ONSET = Flow("E", "I", "sigma * E")


def _births_and_deaths(*compartments: str) -> tuple[Flow, ...]:
    deaths = (Flow(name, None, f"mu * {name}") for name in compartments)
    return (Flow(None, "S", "births"), *deaths)


SIR = CompartmentModel(
    name="sir",
    description="Susceptible, infectious, recovered.",
    compartments=("S", "I", "R"),
    infected=("I",),
    flows=(Infection("S", "I", "beta * I / N"), _RECOVERY),
    parameters={"beta": 0.3, "gamma": 0.2},
)

SIS = replace(
    SIR,
    name="sis",
    description="Infection leaves no immunity.",
    compartments=("S", "I"),
    flows=(*SIR.infections, Flow("I", "S", "gamma * I")),
)

SEIR = CompartmentModel(
    name="seir",
    description="SIR with a latent period.",
    compartments=("S", "E", "I", "R"),
    infected=("E", "I"),
    flows=(Infection("S", "E", "beta * I / N"), _ONSET, _RECOVERY),
    parameters={"beta": 0.5, "sigma": 1 / 3, "gamma": 1 / 3},
)

SEIS = replace(
    SEIR,
    name="seis",
    description="A latent period, and no immunity.",
    compartments=("S", "E", "I"),
    flows=(*SEIR.infections, _ONSET, Flow("I", "S", "gamma * I")),
)

SIRD = replace(
    SIR,
    name="sird",
    description="SIR with deaths from the disease.",
    compartments=("S", "I", "R", "D"),
    dead=("D",),
    flows=(*SIR.flows, Flow("I", "D", "phi * I")),
    parameters={**SIR.parameters, "phi": 0.002},
)

SIR_VITAL = replace(
    SIR,
    name="sir-vital",
    description="SIR with births and natural deaths.",
    flows=(*SIR.flows, *_births_and_deaths(*SIR.compartments)),
    parameters={**SIR.parameters, "mu": _MORTALITY, "births": "mu * N"},
)

SEIR_VITAL = replace(
    SEIR,
    name="seir-vital",
    description="SEIR with births and natural deaths.",
    flows=(*SEIR.flows, *_births_and_deaths(*SEIR.compartments)),
    parameters={**SEIR.parameters, "mu": _MORTALITY, "births": "mu * N"},
)

SIR_VACCINATION = replace(
    SIR,
    name="sir-vaccination",
    description="SIR with a number of susceptible people vaccinated each day.",
    # The campaign tails off over its last two days' doses, so that no step takes S below zero.
    flows=(*SIR.flows, Flow("S", "R", "min(doses, S / 2)")),
    parameters={**SIR.parameters, "doses": "0.002 * N"},
)

SIR_NEWBORN_VACCINATION = replace(
    SIR,
    name="sir-newborn-vaccination",
    description="SIR with births, of which a share is vaccinated.",
    compartments=("S", "V", "I", "R"),
    flows=(*SIR.flows, Flow(None, "V", "p * v * N"), Flow(None, "S", "(1 - p) * v * N")),
    parameters={**SIR.parameters, "v": _MORTALITY, "p": 0.9},
)

_SUPER_SPREADING = Infection("S", "E", "(beta * I + beta_p * P) / N")
_BOTH_RECOVER = (_RECOVERY, Flow("P", "R", "gamma * P"))
_THREE_ONSETS = (
    Flow("E", "I", "sigma * rho1 * E"),
    Flow("E", "P", "sigma * rho2 * E"),
    Flow("E", "A", "sigma * (1 - rho1 - rho2) * E"),
)
# The published beta_p, 7.65, is three times beta. Tied to it, it follows a fitted beta.
_SPREADERS: dict[str, float | str] = {
    "beta": 2.55,
    "beta_p": "3 * beta",
    "sigma": 0.25,
    "rho1": 0.58,
}

SEIPR = CompartmentModel(
    name="seipr",
    description="SEIR with super-spreaders, P.",
    compartments=("S", "E", "I", "P", "R"),
    infected=("E", "I", "P"),
    flows=(
        _SUPER_SPREADING,
        Flow("E", "I", "sigma * rho1 * E"),
        Flow("E", "P", "sigma * (1 - rho1) * E"),
        *_BOTH_RECOVER,
    ),
    parameters={**_SPREADERS, "beta": 0.5, "gamma": 0.27},
)

SEIAPR = replace(
    SEIPR,
    name="seiapr",
    description="Super-spreaders, P, and asymptomatic people, A, who infect no one.",
    compartments=("S", "E", "I", "A", "P", "R"),
    flows=(_SUPER_SPREADING, *_THREE_ONSETS, *_BOTH_RECOVER),
    parameters={**SEIPR.parameters, "beta": 1.0, "rho2": 0.001},
)

SEIPHR = CompartmentModel(
    name="seiphr",
    description="Super-spreaders, P, asymptomatic people, A, and hospital patients, H.",
    compartments=("S", "E", "I", "P", "A", "H", "R"),
    infected=("E", "I", "P", "H"),
    flows=(
        Infection("S", "E", "(beta * I + l * beta * H + beta_p * P) / N"),
        *_THREE_ONSETS,
        Flow("I", "H", "gamma_a * I"),
        Flow("P", "H", "gamma_a * P"),
        Flow("I", "R", "gamma_i * I"),
        Flow("P", "R", "gamma_i * P"),
        Flow("H", "R", "gamma_r * H"),
    ),
    parameters={
        **_SPREADERS,
        "rho2": 0.001,
        "l": 1.56,
        "gamma_a": 0.94,
        "gamma_i": 0.27,
        "gamma_r": 0.5,
    },
)

SEIPHRD = replace(
    SEIPHR,
    name="seiphrd",
    description="Super-spreaders, P, asymptomatic people, A, hospital patients, H, and deaths, F.",
    compartments=(*SEIPHR.compartments, "F"),
    dead=("F",),
    flows=(
        *SEIPHR.flows,
        Flow("I", "F", "delta_i * I"),
        Flow("P", "F", "delta_p * P"),
        Flow("H", "F", "delta_h * H"),
    ),
    parameters={**SEIPHR.parameters, "delta_i": 1 / 23, "delta_p": 1 / 23, "delta_h": 1 / 23},
)

# The rest use mass action: beta is per pair of people, and suits one size of population only.
_DEATH_AND_WANING = (Flow("I", None, "phi * I"), Flow("R", "S", "delta * R"))

SIRS_GROWTH = CompartmentModel(
    name="sirs-growth",
    description="Mass action and waning immunity, where only the susceptible multiply.",
    compartments=("S", "I", "R"),
    infected=("I",),
    flows=(
        Infection("S", "I", "beta * I"),
        _RECOVERY,
        *_DEATH_AND_WANING,
        Flow(None, "S", "birth_rate * S"),
        Flow("S", None, "alpha * S"),
    ),
    parameters={
        "beta": 4e-6,
        "gamma": 0.15,
        "phi": 0.05,
        "delta": 1 / 90,
        "birth_rate": 0.003,
        "alpha": 0.001,
    },
    population=100_000,
)

_JAKARTA: dict[str, float | str] = {
    "beta": 1.44e-7,
    "sigma": 0.25,
    "phi": 0.06,
    "delta": 1 / 90,
    "mu": _MORTALITY,
    "births": "mu * N",
}

SEIRS = replace(
    SEIR,
    name="seirs",
    description="Mass action, waning immunity, births and deaths.",
    flows=(
        Infection("S", "E", "beta * I"),
        _ONSET,
        _RECOVERY,
        *_DEATH_AND_WANING,
        *_births_and_deaths(*SEIR.compartments),
    ),
    parameters={**_JAKARTA, "gamma": 0.27},
    population=10_467_629,
)

SEIRS_TREATMENT = replace(
    SEIRS,
    name="seirs-treatment",
    description="SEIRS with treatment that saturates as hospitals fill.",
    flows=(*SEIRS.flows, Flow("I", "R", "epsilon / (1 + b * I) * I")),
    parameters={**SEIRS.parameters, "epsilon": 0.1, "b": 1e-4},
)

SEIRS_DETECTION = replace(
    SEIRS,
    name="seirs-detection",
    description="Saturating treatment, and undetected, U, and detected, D, asymptomatic cases.",
    compartments=("S", "E", "U", "D", "I", "R"),
    infected=("E", "U", "D", "I"),
    flows=(
        Infection("S", "E", "beta * (U + xi_i * I + xi_a * D)"),
        Flow("E", "U", "p * sigma * E"),
        Flow("E", "I", "(1 - p) * sigma * E"),
        Flow("U", "D", "nu * U"),
        Flow("D", "I", "eta * D"),
        Flow("U", "R", "gamma0 * U"),
        Flow("D", "R", "gamma0 * D"),
        Flow("I", "R", "(gamma0 + gamma1 / (1 + b * I)) * I"),
        *_DEATH_AND_WANING,
        *_births_and_deaths("S", "E", "U", "D", "I", "R"),
    ),
    parameters={
        **_JAKARTA,
        "p": 0.4,
        "nu": 0.2,
        "eta": 0.1,
        "gamma0": 0.27,
        "gamma1": 0.1,
        "b": 1e-4,
        "xi_i": 0.5,
        "xi_a": 0.3,
    },
)

CATALOGUE = {
    model.name: model
    for model in (
        *(SIR, SIS, SEIR, SEIS, SIRD, SIR_VITAL, SEIR_VITAL),
        *(SIR_VACCINATION, SIR_NEWBORN_VACCINATION),
        *(SEIPR, SEIAPR, SEIPHRD, SEIPHR),
        *(SIRS_GROWTH, SEIRS, SEIRS_TREATMENT, SEIRS_DETECTION),
    )
}


def get_model(model: str | CompartmentModel) -> CompartmentModel:
    """Return the catalogue's model of that name. A `CompartmentModel` is returned as it is."""
    if isinstance(model, CompartmentModel):
        return model
    if model not in CATALOGUE:
        raise unknown("model", model, CATALOGUE)
    return CATALOGUE[model]
