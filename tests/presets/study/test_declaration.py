import subprocess
import sys
import tomllib

import pytest
import tomlkit
from pydantic import ValidationError

from bayesepi.core.errors import InputError
from bayesepi.dynamics.compartmental.catalogue import CATALOGUE
from bayesepi.infections.declaration import ModelDeclaration

INFECTION = {"from": "S", "to": "I", "force": "beta * I / N"}
SI = {
    "compartments": ["S", "I"],
    "infected": ["I"],
    "parameters": {"beta": 1},
    "flows": [INFECTION],
}


@pytest.mark.parametrize("model", CATALOGUE.values(), ids=CATALOGUE)
def test_a_model_survives_a_study_file(model):
    text = tomlkit.dumps(ModelDeclaration.of(model).model_dump(mode="json", by_alias=True))
    assert ModelDeclaration.model_validate(tomllib.loads(text)).build() == model


def test_declaring_needs_no_jax():
    code = "import sys, bayesepi.infections.declaration; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (INFECTION | {"rate": "1"}, "either `rate`"),
        ({"from": "I"}, "either `rate`"),
        ({"to": "I", "force": "beta"}, "both `from` and `to`"),
        (INFECTION | {"speed": "1"}, "Extra inputs"),
    ],
)
def test_a_malformed_flow_is_refused(flow, message):
    with pytest.raises(ValidationError, match=message):
        ModelDeclaration.model_validate(SI | {"flows": [flow]})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flows": [INFECTION | {"force": "betta * I"}]}, "S->I.*Did you mean 'beta'"),
        ({"flows": [INFECTION | {"force": "beta * S * I"}]}, "leave S out"),
        ({"flows": [INFECTION | {"to": "E"}]}, "Unknown compartment 'E'"),
        ({"flows": [{"from": "S", "to": "I", "rate": 1}]}, "no flow is an infection"),
        ({"infected": []}, "list it under `infected`"),
        ({"dead": ["I"]}, "only once"),
        ({"parameters": {"beta": 1, "lambda": 1}}, "reserved"),
        ({"parameters": {"beta": "2 * later", "later": 1}}, "default of beta"),
        ({"population": 0}, "above zero"),
    ],
)
def test_a_faulty_model_says_what_is_wrong(change, message):
    with pytest.raises(InputError, match=message):
        ModelDeclaration.model_validate(SI | change).build()
