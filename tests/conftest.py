"""Fixtures for the whole suite."""

import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_dir():
    """The folder of other people's files: dsmts/ (the SBML stochastic test suite) and models/."""
    folder = os.environ.get("MULTILEAP_REFERENCE_DIR")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set MULTILEAP_REFERENCE_DIR to a folder with dsmts/ and models/")
    return Path(folder)
