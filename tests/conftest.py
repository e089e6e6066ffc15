"""Fixtures for the whole suite."""

import json
import os
import shlex
from dataclasses import dataclass
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_dir():
    """The folder of other people's files: dsmts/ (the SBML stochastic test suite) and models/."""
    folder = os.environ.get("MULTILEAP_REFERENCE_DIR")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set MULTILEAP_REFERENCE_DIR to a folder with dsmts/ and models/")
    return Path(folder)


@dataclass
class Ran:
    """What a command left."""

    status: int
    out: str
    err: str

    @property
    def records(self):
        """The JSON lines. Python would take NaN and Infinity, which other readers refuse."""
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs `multileap LINE` in this process, in an empty folder, with the line split as a shell would."""
    from multileap.cli.main import run

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def call(line, *words):
        status = run([*shlex.split(line), *map(str, words)])
        return Ran(status, *capsys.readouterr())

    return call


@pytest.fixture
def decay_file(tmp_path):
    """decay.yaml in the test's folder. X(t) is binomial, with the mean 100 exp(-k t)."""
    path = tmp_path / "decay.yaml"
    path.write_text(
        "species: {X: 100}\nparameters: {k: 1}\nreactions:\n  - {equation: X -> 0, rate: k}\ntime: 1\nobserve: X\n"
    )
    return path
