"""An installed copy runs on its own, with only the dependencies that it declares.

To stay quick and offline, a new environment gets links to those dependencies, not downloads.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))


def run(*command, cwd):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHONPATH", "GIT_"))}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def link(requirements, site_packages):
    """Link these installed packages, and all that they need, into another environment."""
    for requirement in map(Requirement, requirements):
        if requirement.marker and not requirement.marker.evaluate({"extra": ""}):
            continue
        package = distribution(requirement.name)
        names = {file.parts[0] for file in package.files} - {"..", "__pycache__"}
        if new := [name for name in names if not (site_packages / name).exists()]:
            for name in new:
                (site_packages / name).symlink_to(package.locate_file(name))
            link(package.requires or [], site_packages)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The work tree as it is now, committed to a repository of its own."""
    copy = tmp_path_factory.mktemp("repository")
    skipped = shutil.ignore_patterns(".git", ".venv", "_site", ".*_cache", "__pycache__", "nbs")
    shutil.copytree(ROOT, copy, ignore=skipped, dirs_exist_ok=True)
    author = ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "--all"], [*author, "commit", "--message", "Snapshot"]):
        run("git", *command, cwd=copy)
    return copy


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_demo_runs_outside_the_checkout_without_nbdev(source, repository, tmp_path):
    home, work = tmp_path / "environment", tmp_path / "work"
    work.mkdir()
    venv.create(home, symlinks=True)
    python = home / "bin" / "python"
    site_packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    link(PROJECT["project"]["dependencies"], site_packages)
    if source == "wheel":
        build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
        run(*build, cwd=repository)
        [target] = tmp_path.glob("*.whl")
    else:
        link(PROJECT["build-system"]["requires"], site_packages)
        target = f"git+{repository.as_uri()}"
    pip = [sys.executable, "-m", "pip", "--python", python]
    run(*pip, "install", "--no-index", "--no-build-isolation", target, cwd=work)

    where = "from importlib.util import find_spec as f; print(f('onebit_nb').origin, f('nbdev'))"
    assert run(python, "-c", where, cwd=work) == f"{site_packages}/onebit_nb/__init__.py None\n"
    report = run(home / "bin" / "onebit", "demo", cwd=work)
    assert all(metric in report for metric in ["MSE", "Herr", "FNR", "FPR"]), report
    [plot] = work.iterdir()
    assert plot.read_bytes().startswith(b"\x89PNG")
