"""Each term has one label of its own, and is found by the label that the summary prints."""

import re
from dataclasses import replace

import numpy as np
import pytest

import kmjax
from kmjax._moments.design.terms import Terms
from kmjax._moments.observation.direct import Observation
from tests.result.builders import make_fit
from tests.result.forms import FORMS, form


def renamed(fit, *names):
    """With these names for the measured columns and then the inputs."""
    n = fit._model.noise.dimension
    variables = (*names[:n], *(f"{name}'" for name in names[:n] if fit._model.inertia))
    return replace(fit, variables=variables, _model=replace(fit._model, inputs=names[n:]))


def printed_terms(fit):
    """(label, value, error) for each fitted term and knot in the equations of the summary."""
    text = fit.summary()
    for head, body in re.findall(r"^  (D[12]\[\S+\]) *=(.*(?:\n    .*)*)", text, re.MULTILINE):
        for sign, value, error, power, term in re.findall(
            r"([-+ ]) \(([\d.]+) ± ([\d.]+)\)(e[-+]\d+)?(?: (?![-+ ])(.+?))?(?= +[-+] \(| *$)",
            body,
            re.MULTILINE,
        ):
            yield f"{head}: {term or 1}", float(sign + value + power), float(error + power)
        if spline := re.search(r"spline\((\w+)\)", body):
            for place, value, error in re.findall(r"(\S+): (\S+) ± ([\d.]+)", body):
                yield f"{head}: knot({spline[1]}={place})", float(value), float(error)


def assert_found_as_printed(fit):
    assert len(set(fit.names)) == len(fit.names)
    terms = list(printed_terms(fit))
    assert len({fit[label].name for label, _, _ in terms}) == len(terms) > 1
    for label, value, error in terms:
        assert label in fit and fit[label].value == pytest.approx(value, abs=error / 10)
        assert fit[label].stderr == pytest.approx(error, rel=0.06)
    assert [fit[name].value for name in fit.names] == fit.values.tolist()


@pytest.mark.parametrize("names", [("force (pN)", "set point"), ("1", "2"), ("tanh $x_\\", "x")], ids=str)
@pytest.mark.parametrize("name", FORMS)
def test_the_summarys_labels_find_their_terms_in_every_form(name, names):
    model = form(name)._model
    assert_found_as_printed(renamed(form(name), *names[: model.noise.dimension + len(model.inputs)]))


@pytest.mark.parametrize(
    "names", [("x", "x^2"), ("x", "x*x^2"), ("1", "y"), ("x2", "a b"), ("a", "a,a"), ("x", "x")], ids=str
)
def test_names_that_read_as_terms_or_as_other_symbols_mislead_no_lookup(names):
    fit = renamed(make_fit("paper-2d"), *names)
    assert_found_as_printed(fit)
    if names[0] != names[1]:
        assert fit[f"D1[{names[0]}]: {names[0]}^3"].value == fit.values[6]
        assert fit[f"V[{names[0]},{names[0]}]"].value == fit.noise.covariance[0, 0]


def test_the_columns_own_names_stay_in_the_labels_unless_two_would_agree(tmp_path):
    assert renamed(make_fit(), "force (pN)").names[1] == "D1[force (pN)]: force (pN)"
    fit = renamed(make_fit(), "1")
    assert fit.names == make_fit().names and fit.to_frame().index.is_unique
    with pytest.raises(kmjax.InputError, match=r"several terms.*D1\[x\]: 1.*D1\[x\]: x"):
        fit["D1[1]: 1"]
    fit.save(tmp_path / "fit.json")
    assert kmjax.load(tmp_path / "fit.json").names == fit.names


def test_a_column_named_like_the_constant_is_no_repeated_function():
    points, basis = np.linspace(0, 1, 9)[:, None], kmjax.bases.Polynomial(1)
    assert len(Terms.at(points, "drift", basis, Observation(("1",))).listed) == 2
    with pytest.raises(kmjax.InputError, match="Two functions"):
        Terms.at(
            points, "drift", basis + kmjax.bases.Functions({"x": lambda x: x[0] ** 2}), Observation(("x",))
        )
