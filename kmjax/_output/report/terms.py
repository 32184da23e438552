"""The parameters one by one, and as a table."""

from math import erfc, nan, sqrt
from typing import TYPE_CHECKING, Any

from kmjax._errors import InputError
from kmjax._result import Result
from kmjax._result.propagation import interval
from kmjax._result.records import Term

if TYPE_CHECKING:
    from pandas import DataFrame


def term(fit: Result, name: Any) -> Term:
    return _term_at(fit, fit._labels.place(name))


def _term_at(fit: Result, index: int) -> Term:
    value, error = float(fit.values[index]), float(fit.stderr[index])
    return Term(fit.names[index], value, error, erfc(abs(value / error) / sqrt(2)) if error > 0 else nan)


def frame(fit: Result, level: float) -> "DataFrame":
    table = pandas_module().DataFrame([_term_at(fit, index) for index in range(len(fit.names))])
    _, lower, upper = interval(fit.values, fit.stderr, level)
    return table.assign(lower=lower, upper=upper, held=fit.stderr == 0).set_index("name")


def pandas_module() -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("A data frame needs pandas. Run `pip install pandas`.") from None
    return pandas
