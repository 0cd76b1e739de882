"""The manual's page on the agent stays true to the code."""

import inspect
import re
from dataclasses import fields
from pathlib import Path

from gym_mctsvar import MCTSVarAgent, Plan

PAGE = (Path(__file__).parents[2] / "docs" / "agent.md").read_text(encoding="utf-8")


def test_every_option_is_listed_with_its_default():
    section = PAGE.partition("## Options")[2].partition("\n## ")[0]
    listed = {name: eval(text) for name, text in re.findall(r"\n\| `(\w+)` \| `(.+?)` \|", section)}
    parameters = inspect.signature(MCTSVarAgent).parameters
    assert listed == {name: each.default for name, each in parameters.items() if name != "env"}


def test_every_field_of_a_plan_is_listed():
    section = PAGE.partition("## Plans")[2].partition("\n## ")[0]
    assert not [f.name for f in fields(Plan) if f.name[0] != "_" and f"`{f.name}`" not in section]
