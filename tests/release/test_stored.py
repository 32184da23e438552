"""What a release stored opens whole, and the work goes on from it."""

import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kmjax
from tests.release import cases, filtered, forms
from tests.release.cases import SAMPLES, assert_close_to_the_release, assert_holds, recorded, well

FORMS = [(release, name) for release in (forms, filtered) for name in release.FITS]


@pytest.mark.parametrize(
    "path",
    [
        SAMPLES / "fit.json",
        SAMPLES / "noise-fit.json",
        *(release.SAMPLES / f"fit-{name}.json" for release, name in FORMS),
        filtered.SAMPLES / "populations.json",
        *sorted(SAMPLES.parents[1].glob("samples/*fit-1.json")),
    ],
    ids=lambda path: path.name,
)
def test_a_loaded_fit_gives_back_all_that_was_stored_also_after_saving_it_again(path, tmp_path):
    stored, fit = json.loads(path.read_text()), kmjax.load(path)
    fit.save(tmp_path / "again.json")
    assert fit.to_dict()["format"] >= stored.pop("format")
    assert_holds(fit.to_dict(), stored)
    assert_holds(kmjax.load(tmp_path / "again.json").to_dict(), stored)


@pytest.mark.parametrize(("file", "name"), [("fit.json", "two variables"), ("noise-fit.json", "noise alone")])
def test_a_loaded_fit_has_each_number_under_its_old_label(file, name):
    fit = kmjax.load(SAMPLES / file)
    now = {"names": fit.names, "values": fit.values.tolist(), "stderr": fit.stderr.tolist()}
    assert_holds(now, recorded("fits.json")[name])


@pytest.mark.parametrize(("release", "name"), FORMS)
def test_a_loaded_fit_has_the_curves_of_the_original(release, name):
    """The table that stands for a function of the user's is good to 10⁻⁸."""
    fit = kmjax.load(release.SAMPLES / f"fit-{name}.json")
    for now, then in zip(forms.curves(fit), recorded("curves.json", release.SAMPLES)[name], strict=True):
        assert_allclose(now, then, rtol=0, atol=1e-7, equal_nan=False)


def test_a_table_of_many_fits_is_not_taken_for_a_damaged_fit():
    with pytest.raises(kmjax.InputError, match="table of many fits"):
        kmjax.load(forms.SAMPLES / "fits.json")


@pytest.mark.parametrize("saved_again", [False, True])
def test_stored_sums_are_extended_and_fitted(saved_again, tmp_path):
    sums = kmjax.Sums.load(SAMPLES / "sums.npz")
    if saved_again:
        sums.save(tmp_path / "sums.npz")
        sums = kmjax.Sums.load(tmp_path / "sums.npz")
    whole = kmjax.fit(kmjax.Sums(well(), like=sums))
    fit = kmjax.fit(sums.extend(well()[cases.FIRST_CHUNK :]))
    assert (fit.samples, fit.trajectories, fit.dt) == (whole.samples, 1, cases.DT)
    assert_close_to_the_release(fit.values, fit.stderr, recorded("fits.json")["extended sums"])


def test_stored_sums_are_the_sums_of_their_data(tmp_path):
    """The stored chunk is too short to move a fit, so the totals themselves are compared."""
    stored = kmjax.Sums.load(SAMPLES / "sums.npz")
    totals = []
    for sums in (stored, kmjax.Sums(well()[: cases.FIRST_CHUNK], like=stored)):
        sums.save(tmp_path / "sums.npz")
        with np.load(tmp_path / "sums.npz") as file:
            totals.append((file["table"].sum(axis=0), abs(file["table"]).sum(axis=0)))
    (then, size), (now, _) = totals
    assert (abs(now - then) <= 1e-4 * size).all()  # the rounding of float32 products


@pytest.mark.parametrize("name", cases.STUDIES)
def test_a_stored_study_opens_whole(name):
    study = kmjax.Study.load(SAMPLES / name)
    assert_holds(study.to_dict(), recorded(f"{name}-table.json"))
    for index, (estimator, columns) in enumerate(recorded(f"{name}/study.json")["columns"].items()):
        found = study.estimates[estimator]
        assert (list(found.names), found.true.tolist()) == (columns["names"], columns["true"])
        for path in (SAMPLES / name / "batches" / f"{first:09}.npz" for first in (0, 2)):
            with np.load(path) as batch:
                for part in ("values", "stderr", "p_values", "failures"):
                    assert_array_equal(
                        np.array(getattr(found, part))[batch["indices"]], batch[f"{part}_{index}"]
                    )


@pytest.mark.filterwarnings("ignore:This study was begun with:kmjax.FitWarning")
@pytest.mark.parametrize("name", cases.STUDIES)
def test_a_stored_study_is_resumed_and_extended(name, tmp_path):
    folder, stored = shutil.copytree(SAMPLES / name, tmp_path / name), kmjax.Study.load(SAMPLES / name)
    assert cases.STUDIES[name](folder, 4).to_dict() == stored.to_dict()
    (folder / "batches" / "000000002.npz").unlink()
    study = cases.STUDIES[name](folder, 6)
    assert (study.indices.tolist(), study.failed) == ([0, 1, 2, 3, 4, 5], 0)
    assert kmjax.Study.load(folder).to_dict() == study.to_dict()
    for estimator, then in stored.estimates.items():
        now = study.estimates[estimator]
        assert now.names == then.names
        assert_array_equal(now.values[:2], then.values[:2])
        lost = {"values": then.values[2:], "stderr": then.stderr[2:]}
        assert_close_to_the_release(now.values[2:4], now.stderr[2:4], lost)
        assert np.isfinite(now.values).all() and len(np.unique(now.values, axis=0)) == 6


@pytest.mark.filterwarnings("ignore:This study was begun with:kmjax.FitWarning")
@pytest.mark.parametrize("release", [forms, filtered])
def test_a_stored_study_of_the_newer_forms_opens_whole_and_its_call_finds_it_finished(release, tmp_path):
    folder = shutil.copytree(release.SAMPLES / "study", tmp_path / "study")
    for study in (kmjax.Study.load(folder), release.study(folder)):
        assert_holds(study.to_dict(), recorded("study-table.json", release.SAMPLES))
