"""A model's differential equations, written from its declaration as text, LaTeX or MathML."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from bayesepi.core.errors import unknown
from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import (
    POPULATION,
    CompartmentModel,
    Flow,
    Infection,
)

_GREEK = {
    "alpha": "α", "beta": "β", "gamma": "γ", "delta": "δ", "epsilon": "ε", "zeta": "ζ",
    "eta": "η", "theta": "θ", "iota": "ι", "kappa": "κ", "lambda": "λ", "mu": "μ", "nu": "ν",
    "xi": "ξ", "pi": "π", "rho": "ρ", "sigma": "σ", "tau": "τ", "phi": "φ", "chi": "χ",
    "psi": "ψ", "omega": "ω",
}  # fmt: skip
# A single letter or a Greek one, then perhaps a subscript: I, beta, gamma0, xi_a.
_SYMBOL = re.compile(rf"({'|'.join(_GREEK)}|[A-Za-z])(?:_([A-Za-z0-9]+)|([0-9]+))?")
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_STRENGTH = {ast.Add: _SUM, ast.Sub: _SUM, ast.Mult: _PRODUCT, ast.Div: _PRODUCT, ast.Pow: _POWER}


@dataclass(frozen=True)
class _Notation:
    """How to write each part of a formula. The strings are templates for `str.format`."""

    name: Callable[[str], str]
    operators: dict[type, str]
    number: str = "{}"
    negative: str = "-{}"
    brackets: str = "({})"
    call: str = "{}({})"
    comma: str = ", "
    derivative: str = "d{}/dt"
    line: str = "{} = {}"
    block: Callable[[Sequence[str]], str] = "\n".join
    stacked: bool = False
    """Whether fractions and powers are set in two dimensions, and so need no brackets."""


def _latex_name(name: str) -> str:
    if not (match := _SYMBOL.fullmatch(name)):
        return r"\mathrm{" + name.replace("_", r"\_") + "}"
    letter, subscript = match[1], match[2] or match[3]
    base = "\\" + letter if letter in _GREEK else letter
    return rf"{base}_{{\mathrm{{{subscript}}}}}" if subscript else base


def _mathml_name(name: str) -> str:
    # Names are ASCII identifiers, so there is nothing to escape.
    if not (match := _SYMBOL.fullmatch(name)):
        return f"<mi>{name}</mi>"
    base, subscript = f"<mi>{_GREEK.get(match[1], match[1])}</mi>", match[2] or match[3]
    return f"<msub>{base}<mtext>{subscript}</mtext></msub>" if subscript else base


def _unicode_name(name: str) -> str:
    match = _SYMBOL.fullmatch(name)
    return _GREEK.get(match[1], match[1]) + name[match.end(1) :] if match else name


def _infix(*signs: str) -> dict[type, str]:
    return {kind: f"{{}}{sign}{{}}" for kind, sign in zip(_STRENGTH, signs, strict=True)}


_COMPACT = _Notation(_unicode_name, _infix(" + ", " − ", "·", "/", "^"), negative="−{}")
_NOTATIONS = {
    "text": _Notation(str, _infix(" + ", " - ", " * ", " / ", "^")),
    "latex": _Notation(
        name=_latex_name,
        operators={
            ast.Add: "{} + {}",
            ast.Sub: "{} - {}",
            ast.Mult: r"{} \cdot {}",
            ast.Div: r"\frac{{{}}}{{{}}}",
            ast.Pow: "{{{}}}^{{{}}}",
        },
        brackets=r"\left({}\right)",
        call=r"\operatorname{{{}}}\left({}\right)",
        derivative=r"\frac{{d{}}}{{dt}}",
        line="{} &= {}",
        block=lambda lines: "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}",
        stacked=True,
    ),
    "mathml": _Notation(
        name=_mathml_name,
        operators={
            ast.Add: "{}<mo>+</mo>{}",
            ast.Sub: "{}<mo>−</mo>{}",
            ast.Mult: "{}<mo>·</mo>{}",
            ast.Div: "<mfrac><mrow>{}</mrow><mrow>{}</mrow></mfrac>",
            ast.Pow: "<msup><mrow>{}</mrow><mrow>{}</mrow></msup>",
        },
        number="<mn>{}</mn>",
        negative='<mo form="prefix">−</mo>{}',
        brackets="<mrow><mo>(</mo>{}<mo>)</mo></mrow>",
        call="<mi>{}</mi><mrow><mo>(</mo>{}<mo>)</mo></mrow>",
        comma="<mo>,</mo>",
        derivative="<mfrac><mrow><mi>d</mi>{}</mrow><mrow><mi>d</mi><mi>t</mi></mrow></mfrac>",
        line='<div><math displaystyle="true">{}<mo>=</mo>{}</math></div>',
        stacked=True,
    ),
}


def equations(
    model: str | CompartmentModel, *, notation: Literal["text", "latex", "mathml"] = "text"
) -> str:
    """Return the equations of one well-mixed population, a line for each compartment.

    "latex" gives an ``aligned`` block. "mathml" gives HTML that is safe to place in a page, and
    that browsers draw without scripts or a network.
    """
    model = get_model(model)
    if notation not in _NOTATIONS:
        raise unknown("notation", notation, _NOTATIONS)
    style = _NOTATIONS[notation]
    lines = [
        (style.derivative.format(style.name(name)), _write(_balance(model, name), style))
        for name in model.compartments
    ]
    if any(POPULATION in flow.expression.names for flow in model.flows):
        everyone = ast.parse(" + ".join(model.living), mode="eval").body
        lines.append((style.name(POPULATION), _write(everyone, style)))
    return style.block([style.line.format(*sides) for sides in lines])


def rate_label(flow: Flow | Infection) -> str:
    """Return a flow's rate in people a day as a short formula for a figure: ``β·S·I/N``."""
    return _write(_rate(flow), _COMPACT)


def _rate(flow: Flow | Infection) -> ast.expr:
    tree = flow.expression.tree
    return _with_factor(tree, ast.Name(flow.source)) if isinstance(flow, Infection) else tree


def _with_factor(tree: ast.expr, factor: ast.expr) -> ast.expr:
    """Return the product, with the factor where textbooks put it: beta * S * I / N."""
    match tree:
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            return ast.BinOp(_with_factor(left, factor), ast.Div(), right)
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            return ast.BinOp(ast.BinOp(left, ast.Mult(), factor), ast.Mult(), right)
    return ast.BinOp(factor, ast.Mult(), tree)


def _balance(model: CompartmentModel, name: str) -> ast.expr:
    """Return the expression for a compartment's derivative: its inflows less its outflows."""
    terms: list[tuple[ast.operator, ast.expr]] = [
        *((ast.Add(), _rate(flow)) for flow in model.flows if flow.target == name),
        *((ast.Sub(), _rate(flow)) for flow in model.flows if flow.source == name),
    ]
    if not terms:
        return ast.Constant(0)
    sign, total = terms[0]
    if isinstance(sign, ast.Sub):
        total = ast.UnaryOp(ast.USub(), total)
    for sign, term in terms[1:]:
        total = ast.BinOp(total, sign, term)
    return total


def _write(node: ast.expr, style: _Notation, at_least: int = _SUM) -> str:
    """Return the formula as text, in brackets if its precedence is lower than `at_least`."""
    strength = _ATOM
    match node:
        case ast.Constant(value=number):
            text = style.number.format(number)
        case ast.Name(id=name):
            text = style.name(name)
        case ast.Call(func=ast.Name(id=name), args=arguments):
            text = style.call.format(name, style.comma.join(_write(x, style) for x in arguments))
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _write(operand, style, at_least)
        case ast.UnaryOp(operand=operand):
            text, strength = style.negative.format(_write(operand, style, _PRODUCT)), _SUM
        case ast.BinOp(left=left, op=sign, right=right):
            strength = _STRENGTH[type(sign)]
            needs_left, needs_right = {
                ast.Div: (_SUM, _SUM) if style.stacked else (_PRODUCT, _POWER),
                ast.Pow: (_ATOM, _SUM if style.stacked else _POWER),
            }.get(type(sign), (strength, _PRODUCT))
            text = style.operators[type(sign)].format(
                _write(left, style, needs_left), _write(right, style, needs_right)
            )
    return style.brackets.format(text) if strength < at_least else text
