"""An installed copy runs on its own, with only the dependencies that it declares.

The wheel gets the oldest releases that it allows, from pip's index. To stay quick, the copy from
git gets links to the releases that are installed here.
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


@pytest.fixture
def home(tmp_path):
    """A new, empty environment."""
    venv.create(tmp_path / "environment", symlinks=True)
    return tmp_path / "environment"


def install(home, *arguments):
    pip = [sys.executable, "-m", "pip", "--python", home / "bin" / "python"]
    run(*pip, "install", "--no-compile", "--disable-pip-version-check", *arguments, cwd=home)


def site_packages_of(home):
    return Path(sysconfig.get_path("purelib", "venv", {"base": home}))


def stored_folder(home):
    where = "from onebit_nb.experiments.stored import stored_path; print(stored_path(''))"
    return Path(run(home / "bin" / "python", "-c", where, cwd=home).strip())


def assert_demo_runs_without_nbdev(home):
    (work := home.with_name("work")).mkdir()
    where = "from importlib.util import find_spec as f; print(f('onebit_nb').origin, f('nbdev'))"
    found = run(home / "bin" / "python", "-c", where, cwd=work)
    assert found == f"{site_packages_of(home)}/onebit_nb/__init__.py None\n"
    report = run(home / "bin" / "onebit", "demo", cwd=work)
    assert all(metric in report for metric in ["MSE", "Herr", "FNR", "FPR"]), report
    [plot] = work.iterdir()
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_wheel_runs_with_the_oldest_dependencies_that_it_allows(repository, home, tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    run(*build, cwd=repository)
    [wheel] = tmp_path.glob("*.whl")
    oldest = [line.replace(">=", "==") for line in PROJECT["project"]["dependencies"]]
    have_wheels = sys.version_info < (3, 13)  # otherwise pip takes the newest
    install(home, "--only-binary", ":all:", wheel, *oldest * have_wheels)
    assert_demo_runs_without_nbdev(home)
    every_name = "import onebit_nb as o; [getattr(o, name) for name in o.__all__]"
    run(home / "bin" / "python", "-c", every_name, cwd=home)
    carried = stored_folder(home).glob("*")
    assert {path.name: path.read_bytes() for path in carried} == {
        path.name: path.read_bytes() for path in repository.glob("docs/results/*.csv")
    }


def test_a_copy_from_git_runs(repository, home):
    needs = PROJECT["project"]["dependencies"] + PROJECT["build-system"]["requires"]
    link(needs, site_packages_of(home))
    install(home, "--no-index", "--no-build-isolation", f"git+{repository.as_uri()}")
    assert_demo_runs_without_nbdev(home)


def test_an_editable_install_reads_the_tables_of_its_checkout(repository, home):
    needs = PROJECT["project"]["dependencies"] + PROJECT["build-system"]["requires"]
    link(needs, site_packages_of(home))
    install(home, "--no-index", "--no-build-isolation", "--editable", repository)
    assert stored_folder(home) == repository.resolve() / "docs" / "results"
