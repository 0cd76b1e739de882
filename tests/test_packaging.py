"""The package as a user installs it, run away from the repository."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from gym_mctsvar.cli import main

ROOT = Path(__file__).parent.parent
SOURCES = ("agents", "envs", "gym_mctsvar", "LICENSE", "README.md", "pyproject.toml")
PLAN = ["plan", "InventoryMDP-v0", "--budget", "5000", "--seed", "0", "--json"]

USERS_SCRIPT = """
import sys

import gymnasium as gym

import agents, envs
import gym_mctsvar

assert agents.OWNER == envs.OWNER == "the user"
for name in gym_mctsvar.__all__:
    getattr(gym_mctsvar, name)
env = gym.make("InventoryMDP-v0")
observation, _ = env.reset(seed=0)
print(gym_mctsvar.MCTSVarAgent(env, budget=5000, seed=0).predict(observation)[0])
for name, module in list(sys.modules.items()):
    if name.startswith("gym_mctsvar"):
        assert module.__file__.startswith(sys.argv[1]), module
"""


def environment_with(variables):
    return os.environ | {name: str(value) for name, value in variables.items()}


def run(*command, folder, **variables):
    environment = environment_with(variables)
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def install(requirement, target):
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--no-cache-dir")
    run(sys.executable, "-m", "pip", "install", *options, "-t", target, requirement, folder=ROOT)
    return target


def modules(package):
    return {
        Path(folder, name).relative_to(package).as_posix()
        for folder, _, names in os.walk(package, followlinks=True)
        for name in names
        if name.endswith(".py")
    }


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in SOURCES:
        if (ROOT / name).is_dir():
            litter = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=litter)
        else:
            shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built from the sdist, as ``build`` does when asked for neither by name."""
    out = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", out, folder=source)
    return next(out.glob("*.whl"))


@pytest.fixture(scope="module", params=["wheel", "git"])
def site(request, source, tmp_path_factory):
    if request.param == "wheel":
        requirement = request.getfixturevalue("wheel")
    else:
        git = ("git", "-c", "user.name=Test", "-c", "user.email=test@example.invalid")
        for step in (("init",), ("add", *SOURCES), ("commit", "--no-gpg-sign", "-m", "Source")):
            run(*git, *step, folder=source)
        requirement = f"git+{source.as_uri()}"
    assert main(PLAN) == 0  # Every install finds the machine code that this leaves.
    return install(requirement, tmp_path_factory.mktemp("site"))


def test_the_wheel_holds_every_module_under_one_name(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    code = {name for name in names if ".dist-info/" not in name}
    expected = {*modules(ROOT / "gym_mctsvar"), "py.typed"}
    assert code == {f"gym_mctsvar/{name}" for name in expected}
    assert any(name.endswith("/LICENSE") for name in names)


def test_the_command_runs_from_another_folder(site, tmp_path):
    done = run(site / "bin" / "gym-mctsvar", *PLAN, folder=tmp_path, PYTHONPATH=site)
    record = json.loads(done.stdout)
    assert record["action"] == record["exact"]["action"] == 4
    assert not list(tmp_path.iterdir())


def test_it_runs_beside_a_users_own_envs_and_agents(site, tmp_path):
    for name in ("agents", "envs"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("OWNER = 'the user'")
    (tmp_path / "script.py").write_text(USERS_SCRIPT)
    assert run(sys.executable, "script.py", site, folder=tmp_path, PYTHONPATH=site).stdout == "4\n"


def test_a_clone_without_links_imports_and_compiles_nothing_again(source, site, tmp_path):
    clone = shutil.copytree(source, tmp_path / "clone", symlinks=True)
    for name in ("agents", "envs"):
        (clone / "gym_mctsvar" / name).unlink()
        (clone / "gym_mctsvar" / name).write_text(f"../{name}")
    script = f"import gym_mctsvar.cli as cli; cli.main({PLAN}); print(cli.__file__)"
    done = run(sys.executable, "-c", script, folder=clone, PYTHONPATH=site)
    assert done.stdout.splitlines()[-1].startswith(str(clone))
    assert "ompil" not in done.stderr


def test_a_read_only_install_compiles_in_memory_and_says_how_to_avoid_that(wheel, tmp_path):
    site, blocked = install(wheel, tmp_path / "site"), tmp_path / "a file"
    # Permissions do not bind root, but nobody can make a folder where a file is.
    for path in (blocked, *(each.parent / "__pycache__" for each in site.rglob("__init__.py"))):
        path.touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), blocked / "cache")
    variables = {"PYTHONPATH": site, **nowhere}
    # The whole search takes long to compile; benchmarks/speed/startup.py runs it this way.
    script = (
        "import gymnasium; from gym_mctsvar import MCTSVarAgent, solve;"
        "env = gymnasium.make('InventoryMDP-v0'); env.reset();"
        "print(solve(env).action); env.step(4)"
    )
    assert run(sys.executable, "-c", script, folder=tmp_path, **variables).stdout == "4\n"
    command, environment = [site / "bin" / "gym-mctsvar", *PLAN], environment_with(variables)
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        notice = process.stderr.readline()
        process.kill()
    assert "Set NUMBA_CACHE_DIR" in notice
    assert not list(tmp_path.rglob("*.nbc"))


def test_registering_the_environments_imports_nothing_heavy(tmp_path):
    script = "import sys, gym_mctsvar; print(*sys.modules)"
    imported = set(run(sys.executable, "-c", script, folder=tmp_path).stdout.split())
    assert "gymnasium" in imported
    assert not imported & {"joblib", "matplotlib", "numba", "scipy", "torch"}
