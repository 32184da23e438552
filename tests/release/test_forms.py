"""What release 0.3.0 stored of the newer forms of a model opens whole, and a seed keeps their series."""

import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kmjax
from tests.release import cases, forms
from tests.release.cases import recorded
from tests.release.forms import SAMPLES
from tests.release.test_stored import assert_holds


@pytest.mark.parametrize("name", forms.FITS)
def test_a_loaded_fit_gives_back_all_that_was_stored_and_the_curves_of_the_original(name, tmp_path):
    """The table that stands for a function of the user's is good to 10⁻⁸."""
    path = SAMPLES / f"fit-{name}.json"
    stored, fit = json.loads(path.read_text()), kmjax.load(path)
    fit.save(tmp_path / "again.json")
    assert fit.to_dict()["format"] >= stored.pop("format")
    assert_holds(kmjax.load(tmp_path / "again.json").to_dict(), stored)
    for now, then in zip(forms.curves(fit), recorded("curves.json", SAMPLES)[name], strict=True):
        assert_allclose(now, then, rtol=0, atol=1e-7, equal_nan=False)


def test_a_table_of_many_fits_is_not_taken_for_a_damaged_fit():
    with pytest.raises(kmjax.InputError, match="table of many fits"):
        kmjax.load(SAMPLES / "fits.json")


@pytest.mark.parametrize("name", forms.SERIES)
def test_a_seed_gives_the_series_of_the_release(name):
    """The variates are float32, whose last digit depends on the processor. The series are of order 1."""
    now, then = cases.excerpt(forms.SERIES[name]()), np.array(recorded("series.json", SAMPLES)[name])
    assert_allclose(now, then, rtol=0, atol=1e-5, strict=True)


@pytest.mark.filterwarnings("ignore:This study was begun with:kmjax.FitWarning")
def test_a_stored_study_opens_whole_and_its_call_finds_it_finished(tmp_path):
    folder = shutil.copytree(SAMPLES / "study", tmp_path / "study")
    for study in (kmjax.Study.load(folder), forms.study(folder)):
        assert_holds(study.to_dict(), recorded("study-table.json", SAMPLES))
