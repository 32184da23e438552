"""A result typeset for notebooks.

The equations are set in plain HTML, not LaTeX: every notebook viewer shows it, long equations wrap, and
no column name reaches a TeX interpreter.
"""

import html
from collections.abc import Sequence

from kmjax._errors import printable
from kmjax._output.report import content, derived_tables, noise_tables, own_equations
from kmjax._result import FitResult, Result

_MATH = "font-family:'STIX Two Text','Cambria Math',Times,serif;font-size:1.15em"
_CELL = "text-align:left;vertical-align:top;padding:0.15em 0.5em"
_ALERT = "border-left:4px solid #d55e00;padding:0.2em 0.7em;margin:0.4em 0"
_MODEL = (
    "d<i>X</i>{primes} = <i>D</i><sup>(1)</sup> d<i>t</i> + (<i>D</i><sup>(2)</sup>)<sup>1/2</sup> d<i>W</i>"
)


def fit_html(fit: FitResult) -> str:
    names = list(content.names(fit))
    model = _MODEL.format(primes="′" * (fit._model.order - 1))
    parts = [
        f'<p><b>Langevin fit</b> &ensp;<span style="{_MATH}">{model}</span></p>',
        *_warnings(fit),
    ]
    if own := own_equations.formulation_of(fit):
        parts += [_section(*section) for section in own_equations.sections(fit, own)]
    else:
        parts.append(_equations(content.equations(fit), names, names))
    if content.far_from_origin(fit):
        primed = [f"{name}′" for name in names]
        parts += [_lines([content.centring(fit)]), _equations(content.equations(fit, True), names, primed)]
    parts += [_section(*section) for section in derived_tables.sections(fit)]
    notes = [
        *fit._model.remarks(names),
        content.CONVENTION,
        *content.data_lines(fit),
        *content.instrument_lines(fit),
        *content.checks(fit),
        *_choices(fit),
    ]
    return _page([*parts, _noise(fit, fit.noise_model), _lines(notes), _notes(fit)])


def noise_fit_html(fit: Result) -> str:
    notes = _lines([*content.data_lines(fit), *_choices(fit)])
    head = "<p><b>Noise fit from Z(τ)</b></p>"
    return _page([head, *_warnings(fit), _noise(fit, fit.noise.model), notes, _notes(fit)])


def tables_html(
    heading: str, sections: Sequence[tuple[str, Sequence[Sequence[str]], list[str]]], legend: list[str]
) -> str:
    """An HTML page of tables, each with its title and the lines below it."""
    parts = [f"<p><b>{_text(heading)}</b></p>"]
    for title, rows, remarks in sections:
        parts += [_lines([title]), _table([list(map(_text, row)) for row in rows]), _lines(remarks)]
    return _page([*parts, _lines(legend)])


def _page(parts: list[str]) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _text(text: str) -> str:
    """Text escaped for HTML. Each TeX delimiter stands alone in an element, where MathJax ignores it."""
    escaped = html.escape(printable(text))
    return escaped.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _lines(lines: list[str]) -> str:
    return f"<p>{'<br>'.join(map(_text, lines))}</p>"


def _choices(fit: Result) -> list[str]:
    choices = content.choices(fit)
    return [f"Choices: {'; '.join(choices)}"] if choices else []


def _notes(fit: Result) -> str:
    notes = content.notes(fit)
    return f"<p><b>Notes</b></p>{_lines(notes)}" if notes else ""


def _warnings(fit: Result) -> list[str]:
    return [
        f'<div style="{_ALERT}"><b>{_text(caveat.code)}</b>: {_text(caveat.message)}</div>'
        for caveat in fit.warnings
    ]


def _table(rows: Sequence[Sequence[str]], style: str = "") -> str:
    cells = ("".join(f'<td style="{_CELL}">{cell}</td>' for cell in row) for row in rows)
    return f'<table style="table-layout:auto;{style}">{"".join(f"<tr>{row}</tr>" for row in cells)}</table>'


def _equations(equations: list[content.Equation], names: list[str], factors: list[str]) -> str:
    rows = []
    for kind, component, terms, splines in equations:
        index = ",".join(_text(names[axis]) for axis in component)
        head = f"<i>D</i><sup>({1 if kind == 'drift' else 2})</sup><sub><i>{index}</i></sub>&nbsp;="
        body = " + ".join(_text(content.spline_name(spline, names)) for spline in splines)
        body += "".join(
            f" {_term(term, factors, first=not (at or splines))}" for at, term in enumerate(terms)
        )
        for sentence, cells in (content.spline_text(spline, names) for spline in splines):
            values = "; ".join(f'<span style="white-space:nowrap">{_text(cell)}</span>' for cell in cells)
            body += f"<br><small>with {_text(sentence)} {values}</small>"
        rows.append([head, body.lstrip() or "0 <small>[held]</small>"])
    return _table(rows, _MATH)


def _term(term: content.ShownTerm, factors: list[str], first: bool) -> str:
    value, error, exponent = term.size
    parts = ["−"] if term.negative else [] if first else ["+"]
    parts.append(value if error is None else f"({value} ± {error})")
    if exponent:
        parts.append(f"× 10<sup>{str(exponent).replace('-', '−')}</sup>")
    for name, power in zip(factors, term.term.powers, strict=True):
        if power:
            parts.append(f"<i>{_text(name)}</i>" + (f"<sup>{power}</sup>" if power > 1 else ""))
    parts += [_text(factor.name(factors)) for factor in term.term.factors]
    if term.held:
        parts.append("<small>[held]</small>")
    return f'<span style="white-space:nowrap">{" ".join(parts)}</span>'


def _noise(fit: Result, name: str) -> str:
    return _section(noise_tables.noise_heading(fit, name), noise_tables.noise_rows(fit, name))


def _section(heading: str, tables: content.Rows) -> str:
    rows = [
        [_text("" if index else label).replace("  ", "&emsp;"), *map(_text, row)]
        for label, table in tables
        for index, row in enumerate(table)
    ]
    return f"<p><b>{_text(heading)}</b></p>" + (_table(rows) if rows else "")
