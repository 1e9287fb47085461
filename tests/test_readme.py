import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import quatreg


def test_the_readmes_example_runs():
    text = (Path(__file__).parents[1] / "README.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    assert names["x"].shape == (200, 300, 4)


@pytest.mark.parametrize("name", ["pyproject.toml", "quatreg_richardson.py", "test_richardson.py"])
def test_the_tutorial_prints_the_example_plugin_as_it_is(name):
    root = Path(__file__).parents[1]
    assert (root / "plugins/example" / name).read_text() in (root / "docs/extending.md").read_text()


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r" quatreg\.(\w+)\n", (Path(__file__).parents[1] / "docs/api.md").read_text()
    )
    assert set(quatreg.__all__) <= set(listed)


@pytest.mark.parametrize("module", ["", ".fft", ".tensor", ".dual", ".split", ".io", "_apps"])
def test_each_function_documents_its_parameters_and_has_an_example(module):
    module = import_module(f"quatreg{module}")
    for name in set(module.__all__) - {"hookimpl"}:
        if inspect.isfunction(function := getattr(module, name)):
            documented = set(re.findall(r":param (\w+):", function.__doc__))
            assert documented == set(inspect.signature(function).parameters) - {"unknown"}, name
            assert ">>>" in function.__doc__, name
