"""The examples in the manual and in docstrings, and the stubs."""

import ast
import doctest
import inspect
from pathlib import Path

import datasets
import pytest

import polyroll
from polyroll import _polyroll

PAGE = Path(__file__).parents[2] / "docs" / "python.md"


def passes(text: str, names: dict[str, object]) -> bool:
    test = doctest.DocTestParser().get_doctest(text.replace("```", ""), names, "example", None, 0)
    return doctest.DocTestRunner().run(test).failed == 0


def test_the_page(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(datasets.config, "HF_DATASETS_CACHE", tmp_path / "cache")
    monkeypatch.setattr(datasets.config, "HF_HUB_OFFLINE", True)
    assert passes(PAGE.read_text(), {})


@pytest.mark.parametrize("module", [polyroll, polyroll.textbook])
def test_public_names_have_docstrings_that_hold(module: object) -> None:
    public = [getattr(module, name) for name in module.__all__]
    for item in [module, *filter(callable, public)]:
        assert item.__doc__, item
        assert passes(inspect.cleandoc(item.__doc__), dict(vars(module)))


def check_stubs(stubs: list[ast.stmt], owner: object) -> None:
    defined = {it.name: it for it in stubs if isinstance(it, ast.FunctionDef | ast.ClassDef)}
    for name in vars(owner):
        assert name in defined or name.startswith("_") or name.isupper(), name
    for name, stub in defined.items():
        real = owner if name == "__new__" else getattr(owner, name)
        if isinstance(stub, ast.ClassDef):
            check_stubs(stub.body, real)
        elif callable(real):
            arguments = stub.args.posonlyargs + stub.args.args + stub.args.kwonlyargs
            names = [argument.arg for argument in arguments if argument.arg != "cls"]
            assert names == list(inspect.signature(real).parameters), name


def test_the_stubs_match_the_module() -> None:
    stubs = Path(polyroll.__file__).with_name("_polyroll.pyi")
    check_stubs(ast.parse(stubs.read_text()).body, _polyroll)
