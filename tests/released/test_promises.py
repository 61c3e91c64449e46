"""A release's calls give the same cubes, and its saved cubes the same answers."""

import pickle
from pathlib import Path

import pytest
import xarray as xr

import resample_accessor as ra
from tests.released.calls import CALLS, answers

SAVED = [path for name in CALLS for path in Path(__file__).parent.glob(f"*/{name}.nc")]
each_saved = pytest.mark.parametrize("path", SAVED, ids=lambda p: f"{p.parent.name}-{p.stem}")


@each_saved
def test_the_same_call_gives_the_same_cube_and_recipe(path):
    cube, saved = CALLS[path.stem](), xr.load_dataarray(path)
    xr.testing.assert_allclose(cube, saved, rtol=1e-7, atol=1e-11)
    assert cube["recipe"] == saved["recipe"]


@each_saved
def test_a_saved_cube_gives_the_same_answers(path):
    then = xr.load_dataset(path.with_suffix(".answers.nc"))
    xr.testing.assert_allclose(answers(xr.load_dataarray(path)), then, rtol=1e-9)


def test_the_accessor_inside_a_pickled_cube_is_still_found():
    # xarray pickles the accessors that were used: this is how release 80c0274 wrote ours.
    accessor = pickle.loads(b"cresample_accessor.accessors\nXarrayAccessor\n)\x81.")
    accessor.__dict__["_data"] = ra.datasets.sawyer().resample_se.jackknife().mean()
    assert accessor.se().item() == pytest.approx(ra.datasets.sawyer().sem())
