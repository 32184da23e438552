"""A result as plain text."""

import textwrap
from collections.abc import Sequence

from kmjax._errors import printable
from kmjax._model.parameters import component_name
from kmjax._output.report import content, derived_tables, noise_tables, own_equations
from kmjax._result import FitResult, Result
from kmjax._result.records import Commented

_WIDTH = 100


def fit_summary(fit: FitResult) -> str:
    names, model = content.names(fit), fit._model
    blocks = [
        [f"Model: {model.equation}", *model.remarks(names), content.CONVENTION, *content.data_lines(fit)]
    ]
    if own := own_equations.formulation_of(fit):
        blocks += [[heading, *_tables(rows)] for heading, rows in own_equations.sections(fit, own)]
    for kind in () if own else ("drift", "diffusion"):
        equations = [each for each in content.equations(fit) if each.kind == kind]
        blocks.append([f"{kind.capitalize()}{content.per_time(fit)}", *_equations(equations, names, names)])
    if content.far_from_origin(fit):
        primed = [f"{name}'" for name in names]
        blocks.append([content.centring(fit), *_equations(content.equations(fit, True), names, primed)])
    blocks += [
        *([heading, *_tables(rows)] for heading, rows in derived_tables.sections(fit)),
        _noise(fit, fit.noise_model),
        _wrapped(content.instrument_lines(fit)),
        [*_choices(fit), *_wrapped(content.checks(fit))],
        _notes(fit),
        _warnings(fit),
    ]
    return _joined(blocks)


def noise_fit_summary(fit: Result) -> str:
    head = ["Noise fit from Z(tau)", *content.data_lines(fit)]
    return _joined([head, _noise(fit, fit.noise.model), _choices(fit), _notes(fit), _warnings(fit)])


def tables_summary(
    result: Commented,
    head: list[str],
    sections: Sequence[tuple[str, list[list[str]], list[str]]],
    legend: list[str],
) -> str:
    """A summary made of tables, each with its title and the sentences below it, then notes and warnings."""
    blocks = [_wrapped(head)]
    for title, rows, remarks in sections:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        blocks.append(
            [title, *("  " + "   ".join(map(str.ljust, row, widths)) for row in rows), *_wrapped(remarks)]
        )
    return _joined([*blocks, _wrapped(legend), _notes(result), _warnings(result)])


def _joined(blocks: list[list[str]]) -> str:
    return "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks if block)


def _wrapped(sentences: list[str]) -> list[str]:
    return [line for text in sentences for line in textwrap.wrap(text, _WIDTH, subsequent_indent="  ")]


def _equations(equations: list[content.Equation], names: Sequence[str], factors: Sequence[str]) -> list[str]:
    """The equations as lines of text, with their terms lined up in columns."""
    heads = [component_name(each.kind, each.component, names) for each in equations]
    bodies = [
        [
            *(f"+ {content.spline_name(s, names)}" for s in each.splines),
            *(_term(t, factors) for t in each.terms),
        ]
        or ["  0 [held]"]
        for each in equations
    ]
    indent = max(map(len, heads))
    width = max(len(cell) for body in bodies for cell in body) + 1
    across = max(1, (_WIDTH - indent - 4) // width)
    lines = []
    for head, body, equation in zip(heads, bodies, equations, strict=True):
        body[0] = body[0].replace("+", " ", 1) if body[0].startswith("+") else body[0]
        for start in range(0, len(body), across):
            lead = " " * (indent + 2) if start else f"{head:<{indent}} ="
            lines.append(f"  {lead} " + "".join(cell.ljust(width) for cell in body[start : start + across]))
        lines += [line for spline in equation.splines for line in _spline(spline, names)]
    return lines


def _spline(spline: content.ShownSpline, names: Sequence[str]) -> list[str]:
    sentence, cells = content.spline_text(spline, names)
    width = max(map(len, cells), default=0) + 3
    across = max(1, (_WIDTH - 6) // width)
    rows = ("".join(c.ljust(width) for c in cells[at : at + across]) for at in range(0, len(cells), across))
    heading = textwrap.wrap(f"with {sentence}", _WIDTH, initial_indent="    ", subsequent_indent="    ")
    return [*heading, *(f"      {row}" for row in rows)]


def _term(shown: content.ShownTerm, factors: Sequence[str]) -> str:
    name = printable(shown.term.name(factors))
    name = f" {name}" if any(shown.term.powers) or shown.term.factors else ""
    return f"{'-' if shown.negative else '+'} {shown.size.text(True)}{name}{' [held]' if shown.held else ''}"


def _noise(fit: Result, name: str) -> list[str]:
    return [noise_tables.noise_heading(fit, name), *_tables(noise_tables.noise_rows(fit, name))]


def _tables(rows: content.Rows) -> list[str]:
    indent = max((len(label) for label, _ in rows), default=0) + 2
    width = max((len(cell) for _, table in rows for row in table for cell in row), default=0) + 2
    return [
        f"  {'' if index else label:<{indent}}" + "".join(cell.ljust(width) for cell in row)
        for label, table in rows
        for index, row in enumerate(table)
    ]


def _choices(fit: Result) -> list[str]:
    lines = ["Choices:"]
    for choice in content.choices(fit):
        if len(lines[-1]) + len(choice) + 2 > _WIDTH:
            lines.append(" ")
        lines[-1] += f" {choice};"
    return [*lines[:-1], lines[-1][:-1]] if lines != ["Choices:"] else []


def _notes(fit: Commented) -> list[str]:
    return _listed("Notes", content.notes(fit))


def _warnings(fit: Commented) -> list[str]:
    texts = [printable(f"{caveat.code}: {caveat.message}") for caveat in fit.warnings]
    return _listed("Warnings", texts) or ["Warnings: none"]


def _listed(heading: str, texts: list[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, "  ", "    ", break_on_hyphens=False, break_long_words=False)
    return [heading, *(line for text in texts for line in wrapper.wrap(text))] if texts else []
