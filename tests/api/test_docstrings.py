"""Every public function says what it takes and gives, with an example that works.

The examples run in a folder that holds what `bayesepi demo` writes, with the package as `be`. Those
that need the network, or take long, are marked +SKIP, and only their calls are checked.
"""

import ast
import doctest
import inspect
import re
import shutil

import pytest

import bayesepi as be
from tests.saved_runs import demo_folder

PUBLIC = {name: getattr(be, name) for name in be.__all__} | {"Network.of": be.Network.of}
PUBLIC |= {
    f"Fit.{name}": method
    for name, method in inspect.getmembers(be.Fit, inspect.isfunction)
    if not name.startswith("_")
}
NOT_CALLED_BY_USERS = {"Data", "Fit", "InputError", "Network"}


def section(name, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", inspect.getdoc(PUBLIC[name]), re.MULTILINE)
    return found[1] if found else ""


def examples(name):
    return doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"be": be}, name, None, 0)


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - NOT_CALLED_BY_USERS))
def test_the_arguments_and_the_result_are_documented(name):
    signature = inspect.signature(PUBLIC[name])
    documented = re.findall(r"^    \**(\w+):", section(name, "Args"), re.MULTILINE)
    assert set(documented) == signature.parameters.keys() - {"self"}
    if not inspect.isclass(PUBLIC[name]):
        assert bool(section(name, "Returns")) == (signature.return_annotation is not None)
    if inspect.isfunction(PUBLIC[name]) and documented:
        assert "InputError" in section(name, "Raises")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_calls_the_function_with_arguments_that_it_has(name):
    source = "".join(example.source for example in examples(name).examples)
    assert source
    if name in NOT_CALLED_BY_USERS:
        return
    calls = [
        node
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == name.split(".")[-1]
    ]
    assert calls
    for call in calls:
        arguments = [None] * (len(call.args) + name.startswith("Fit."))
        inspect.signature(PUBLIC[name]).bind(*arguments, **{k.arg: None for k in call.keywords})


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [n for n in PUBLIC if any(doctest.SKIP not in one.options for one in examples(n).examples)],
)
def test_the_example_runs(name, tmp_path, tmp_path_factory, monkeypatch):
    if '"demo' in PUBLIC[name].__doc__:
        shutil.copytree(demo_folder(tmp_path_factory), tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    assert not doctest.DocTestRunner(verbose=False).run(examples(name)).failed
