"""The code in "Your own environment" runs, and prints what the page says."""

import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "your-own-environment.md"


@pytest.mark.filterwarnings("error")
def test_the_pages_code_prints_what_its_comments_say(capsys):
    code = "\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL))
    exec(code, {"__name__": "manual"})
    promised = re.findall(r"^print.*  # (.*)$", code, re.MULTILINE)
    assert capsys.readouterr().out.splitlines()[-len(promised) :] == promised
