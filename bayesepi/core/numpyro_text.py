"""Any of NumPyro's distributions as text, such as ``StudentT(3, 0, 1)``, and back.

Text can name only NumPyro's own distributions and transforms, and is never executed.
"""

import ast
import inspect
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import transforms

from bayesepi.core.errors import InputError, unknown

_MAKERS: dict[str, Any] = {
    name: maker
    for name, maker in (vars(transforms) | vars(dist)).items()
    if (inspect.isfunction(maker) and name[0].isupper() and name in dist.__all__)
    or (inspect.isclass(maker) and issubclass(maker, dist.Distribution | transforms.Transform))
}
DISTRIBUTIONS = [name for name in _MAKERS if name in dist.__all__]
# The attributes that hold a constructor's argument under another name.
_KEPT_AS = {"base_distribution": "base_dist", "scale_tril": "", "precision_matrix": ""}
_LARGEST_SIZE = 10_000


def built(node: ast.expr, number: Callable[[ast.expr], float]) -> Any:
    """Return what a parsed call or one of its arguments describes. `number` evaluates the rest."""
    if isinstance(node, ast.List | ast.Tuple):
        items = [built(item, number) for item in node.elts]
        if isinstance(node, ast.Tuple):
            return tuple(items)
        return items if any(map(callable, items)) else jnp.asarray(items, dtype=float)
    if isinstance(node, ast.Call) and (name := getattr(node.func, "id", ""))[:1].isupper():
        if name not in _MAKERS:
            raise unknown("distribution", name, DISTRIBUTIONS)
        keywords = {str(each.arg): built(each.value, number) for each in node.keywords}
        return _MAKERS[name](*(built(each, number) for each in node.args), **keywords)
    # Some arguments are sizes, which must stay whole numbers.
    whole = isinstance(node, ast.Constant) and isinstance(node.value, int)
    return int(value) if (value := number(node)) <= _LARGEST_SIZE and whole else value


def text_of(value: Any) -> str:
    """Return the text from which `built` makes a distribution, a transform or an argument again."""
    if isinstance(value, list | tuple):
        items = "".join(f"{text_of(item)}, " for item in value)
        return f"[{items[:-2]}]" if isinstance(value, list) else f"({items})"
    if not isinstance(value, dist.Distribution | transforms.Transform):
        return repr(np.asarray(value).tolist())
    if isinstance(value, dist.ExpandedDistribution | dist.Independent):
        return text_of(value.base_dist)  # A prior is expanded to its parameter's shape anyway.
    name = type(value).__name__
    if _MAKERS.get(name) is not type(value):
        raise InputError(
            f"The distribution {name} is not NumPyro's own, so a run could not save it as a prior. "
            "Sample from it in a processes.Custom or a signals.Custom."
        )
    arguments = []
    for key, parameter in inspect.signature(type(value)).parameters.items():
        given = getattr(value, _KEPT_AS.get(key, key), None)
        if parameter.kind != parameter.KEYWORD_ONLY and given is not None and key != "domain":
            arguments.append(f"{key}={text_of(given)}")
    return f"{name}({', '.join(arguments)})"
