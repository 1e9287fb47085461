import re
from pathlib import Path


def test_the_readmes_example_runs():
    text = (Path(__file__).parents[1] / "README.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    assert names["x"].shape == (200, 300, 4)
