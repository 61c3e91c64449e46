"""The rules of docs/architecture.md."""

import inspect
import re
from pathlib import Path

import pytest

import resample_accessor as ra
from resample_accessor.api.plots import Plots

PACKAGE = Path(ra.__file__).parent
# Each layer may import those after it. Names that share a layer may not import each other.
LAYERS = [
    "dask",
    "accessors",
    "api",
    "analyses",
    "functions plots",
    "engine",
    "cube",
    "sources",
    "plans statistics",
    "diagnostics",
    "kernels",
    "datasets options",
    "errors",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}


@pytest.mark.parametrize("name", DEPTH)
def test_imports_run_one_way(name):
    files = [*PACKAGE.glob(f"{name}.py"), *PACKAGE.glob(f"{name}/*.py")]
    assert files
    for file in files:
        imported = set(re.findall(r"from resample_accessor\.(\w+)", file.read_text())) - {name}
        assert all(DEPTH[other] > DEPTH[name] for other in imported), file


@pytest.mark.parametrize("owner", [ra, ra.datasets, ra.Design, ra.Resampler, ra.Reducers, Plots])
def test_everything_public_has_an_example(owner):
    names = getattr(owner, "__all__", None) or [name for name in dir(owner) if name[0] != "_"]
    members = [getattr(owner, name) for name in names]
    assert all(
        ">>>" in inspect.getdoc(member) for member in members if not inspect.ismodule(member)
    )


def test_only_diagnostics_warn():
    warning = [file for file in PACKAGE.rglob("*.py") if re.search(r"\bwarn\(", file.read_text())]
    assert {file.parent.name for file in warning if file.name != "errors.py"} == {"diagnostics"}
