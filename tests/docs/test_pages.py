"""The code on each page runs, and prints and warns of what its comments say."""

import re
import sys
import warnings
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
import pytest

import gym_mctsvar

ROOT = Path(__file__).parents[2]
TEXTS = {
    path.stem: path.read_text("utf-8") for path in [*ROOT.glob("docs/*.md"), ROOT / "README.md"]
}
CODE = {
    name: "\n".join(re.findall(r"```python\n(.*?)```", text, re.S)) for name, text in TEXTS.items()
}


@pytest.mark.parametrize("page", sorted(name for name, code in CODE.items() if code))
def test_a_pages_code_prints_what_its_comments_say(page, tmp_path, monkeypatch, capsys):
    if "stable_baselines3" in CODE[page] or 'learners=["PPO"]' in CODE[page]:
        pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "__main__", reader := ModuleType("__main__"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gym_mctsvar.PlanningWarning)
        exec(compile(CODE[page], page, "exec"), vars(reader))
    given = [str(x.message) for x in caught if x.category is gym_mctsvar.PlanningWarning]
    foretold = re.findall(r"# Warns: (.*)$", CODE[page], re.MULTILINE)
    assert len(given) == len(foretold) and all(map(str.startswith, given, foretold)), given
    plt.close("all")
    printed = iter(capsys.readouterr().out.splitlines())
    promised = re.findall(r"^print.*  # (.*)$", CODE[page], re.MULTILINE)
    assert [line for line in promised if line not in printed] == []


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: gym_mctsvar\.(\w+)$", TEXTS["reference"], re.MULTILINE)
    assert sorted(listed) == sorted([*gym_mctsvar.__all__, "statistics"])
