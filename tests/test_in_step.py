"""The package and the README are what the notebooks say, no more and no less."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from links import ROOT
from readme import readme


def modules(root):
    paths = (root / "onebit_nb").glob("**/*.py")
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}


def out_of_step(root, expected):
    """The files under ``root`` that are missing, changed, or made by no notebook."""
    pictures = root.glob("docs/_static/readme-*.png")
    found = modules(root) | {
        path.relative_to(root).as_posix(): path.read_bytes()
        for path in [root / "README.md", *pictures]
    }
    index = "onebit_nb/_modidx.py"  # git ignores it, so it may be absent or stale
    names = (found.keys() | expected.keys()) - {index}
    return sorted(name for name in names if found.get(name) != expected.get(name))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """What the notebooks export into an empty folder."""
    copy = tmp_path_factory.mktemp("export")
    shutil.copytree(ROOT / "nbs", copy / "nbs")
    shutil.copy(ROOT / "settings.ini", copy)
    environment = {name: value for name, value in os.environ.items() if name != "IN_TEST"}
    export = Path(sys.executable).with_name("nbdev_export")
    subprocess.run([export], cwd=copy, env=environment, check=True)
    return modules(copy) | readme(copy)


def test_package_and_readme_match_the_notebooks(expected):
    assert out_of_step(ROOT, expected) == [], (
        "Run `make export`, and delete any module that no notebook makes."
    )


def test_edited_missing_and_leftover_files_are_all_noticed(expected, tmp_path):
    spoiled = expected | {
        "README.md": b"# Edited\n",
        "onebit_nb/api.py": expected["onebit_nb/api.py"] + b"edited = True\n",
        "onebit_nb/leftover.py": b"",
    }
    del spoiled["onebit_nb/metrics.py"]
    for name, content in spoiled.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    assert out_of_step(tmp_path, expected) == [
        "README.md",
        "onebit_nb/api.py",
        "onebit_nb/leftover.py",
        "onebit_nb/metrics.py",
    ]
