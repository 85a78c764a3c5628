import math
import operator
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesepi.core.errors import InputError
from bayesepi.core.expression import MAX_DEPTH, MAX_LENGTH, parse

VALUES = {"a": 0.75, "b": -1.25}
BINARY = {
    "({} + {})": operator.add,
    "({} - {})": operator.sub,
    "({} * {})": operator.mul,
    "({} / (1 + {}^2))": lambda x, y: x / (1 + y * y),
    "min({}, {})": min,
    "max({}, {})": max,
}
UNARY = {
    "(-{})": operator.neg,
    "abs({})": abs,
    "exp(tanh({}))": lambda x: math.exp(math.tanh(x)),
    "log(2 + sin({}))": lambda x: math.log(2 + math.sin(x)),
    "sqrt(2 + cos(pi * {}))": lambda x: math.sqrt(2 + math.cos(math.pi * x)),
}


def combined(formulas):
    def apply(forms, form, *parts):
        texts, values = zip(*parts, strict=True)
        return form.format(*texts), forms[form](*values)

    return st.builds(apply, st.just(BINARY), st.sampled_from(list(BINARY)), formulas, formulas) | (
        st.builds(apply, st.just(UNARY), st.sampled_from(list(UNARY)), formulas)
    )


leaves = st.sampled_from(list(VALUES.items())) | st.floats(0, 3).map(lambda x: (repr(x), x))


@given(st.recursive(leaves, combined, max_leaves=6))
def test_a_formula_has_the_value_that_python_gives_it(formula):
    text, value = formula
    assert float(parse(text)(VALUES)) == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 * 3^2", 18),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("1 +\n 2", 3),
        ("step(0) + step(-1)", 1),
        ("1 / 0", math.inf),
        ("9^9^9^9", math.inf),
    ],
)
def test_precedence_and_extremes(text, value):
    assert parse(text)({}) == value


def accepts(text):
    """Whether `text` is an expression. If so it has a value, and if not the error is ours."""
    try:
        expression = parse(text)
    except InputError:
        return False
    float(expression(dict.fromkeys(expression.names, 0.5)))
    return True


@given(st.text(max_size=40))
def test_any_text_is_evaluated_or_refused(text):
    accepts(text)


def test_a_fuzz_of_tokens_is_evaluated_or_refused():
    tokens = [*"ab1209.e+-*/^()[],:=_'\"#\\% \0j", "exp(", "min(", "1e999", "9" * 400, " if ", "λ"]
    rng = random.Random(0)
    verdicts = [accepts("".join(rng.choices(tokens, k=rng.randint(1, 7)))) for _ in range(10_000)]
    assert 200 < sum(verdicts) < 9_000


@pytest.mark.parametrize(
    "text",
    [
        "open({path!r}, 'w')",
        "__import__('pathlib').Path({path!r}).touch()",
        "exp(open({path!r}, 'w'))",
        "(lambda: open({path!r}, 'w'))()",
        "[open({path!r}, 'w') for a in (1,)]",
        "f'{{open({path!r}, chr(119))}}'",
        *("a.real", "a[0]", "(a := 1)", "a < b", "True", "1j", "exp(*a)", "exp(x=1)", "min(a)"),
    ],
)
def test_code_is_refused_and_not_run(text, tmp_path):
    assert not accepts(text.format(path=str(tmp_path / "ran")))
    assert not any(tmp_path.iterdir())


def test_the_limits_hold():
    assert accepts("-" * MAX_DEPTH + "a")
    assert accepts("a" * MAX_LENGTH)
    too_much = ["-" * (MAX_DEPTH + 1) + "a", "a" * (MAX_LENGTH + 1), "(" * 900 + "a" + ")" * 900]
    assert not any(map(accepts, [*too_much, "-" * 1999 + "a", "a^" * 900 + "a", "9" * 1999]))
