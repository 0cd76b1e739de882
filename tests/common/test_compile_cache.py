"""The cache of machine code, on a copy of the package that holds two small kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gym_mctsvar

OUTER = """
from gym_mctsvar.common.jit import entry
from gym_mctsvar.lower import (
    inner,
)

@entry
def outer(x):
    return inner.rate() * x
"""
INNER = "from gym_mctsvar.common.jit import kernel\n@kernel\ndef rate():\n    return {}\n"
SCRIPT = "from gym_mctsvar.upper import outer; print(outer(2), len(outer.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "gym_mctsvar"
    (folder / "lower").mkdir(parents=True)
    litter = shutil.ignore_patterns("__pycache__")
    shutil.copytree(
        Path(gym_mctsvar.__file__).with_name("common"), folder / "common", ignore=litter
    )
    (folder / "__init__.py").touch()
    (folder / "upper.py").write_text(OUTER)
    (folder / "lower" / "inner.py").write_text(INNER.format(3))
    return folder


def result_and_hits(package, cache):
    variables = {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", SCRIPT]
    said = subprocess.check_output(command, cwd=package.parent, env=os.environ | variables)
    return tuple(map(int, said.split()))


def test_code_is_renewed_when_a_kernel_in_another_folder_changes(package, tmp_path):
    cache = tmp_path / "cache"
    assert result_and_hits(package, cache) == (6, 0)
    (package / "unrelated.py").write_text("RATE = 9")
    moved = shutil.copytree(package, tmp_path / "elsewhere" / "gym_mctsvar")
    assert result_and_hits(moved, cache) == (6, 1)
    (package / "lower" / "inner.py").write_text(INNER.format(5))
    assert result_and_hits(package, cache) == (10, 0)


def test_a_damaged_file_is_made_again(package, tmp_path):
    cache = tmp_path / "cache"
    result_and_hits(package, cache)
    (file,) = cache.rglob("*.nbc")
    content = file.read_bytes()
    for damaged in (b"", content[:500] + bytes(100) + content[600:]):
        file.write_bytes(damaged)
        assert result_and_hits(package, cache) == (6, 0)
    assert result_and_hits(package, cache) == (6, 1)


def test_a_file_that_cannot_be_replaced_is_passed_over(package, tmp_path):
    cache = tmp_path / "cache"
    result_and_hits(package, cache)
    (file,) = cache.rglob("*.nbc")
    file.unlink()
    file.mkdir()
    assert result_and_hits(package, cache) == (6, 0)
    assert list(file.parent.iterdir()) == [file]
