"""Find a model file and hand it to the reader of its format."""

from __future__ import annotations

import os
from pathlib import Path

from multileap.errors import InputError
from multileap.model import values
from multileap.model.description import Description
from multileap.model.files import read_text
from multileap.model.messages import at, unknown
from multileap.model.model import Model
from multileap.model.native import describe
from multileap.resources import conf_directory


def shipped_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted((conf_directory() / "models").glob("*.yaml"))}


def load_model(
    source: str | os.PathLike[str], *, scale: float | None = None, round_counts: bool = False
) -> Model:
    """Read a YAML, SBML, Antimony or BioNetGen .net file, or a model that ships with multileap.

    `scale` is the number of molecules in the model's unit of substance.
    `round_counts` allows counts that are not whole numbers to be rounded.
    """
    path = _find(source)
    with at("scale"):
        if scale is not None and (scale := values.as_number(scale)) <= 0:
            raise InputError(f"expected a number of molecules above 0, found {scale:g}")
    label = os.fspath(source)
    with at(label):
        notes: list[str] = []
        description = _read(read_text(path, notes), path, scale, round_counts)
    description.source = label
    description.notes[:0] = notes
    return Model._from_description(description)


def _find(source: str | os.PathLike[str]) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model is a path or a shipped model's name, not {type(source).__name__}")
    text = os.fspath(source)
    path, shipped = Path(os.path.expanduser(text)), shipped_models()
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if text in shipped:
        return shipped[text]
    if os.path.isdir(path):
        raise InputError(f"{text}: this is a folder, not a model file")
    raise InputError(f"{text}: no such file") if path.suffix else unknown("model", text, shipped)


def _read(text: str, path: Path, scale: float | None, round_counts: bool) -> Description:
    from multileap.model.yaml_tree import read_tree

    description = describe(read_tree(text), path.stem)
    description.round_counts = round_counts
    return description
