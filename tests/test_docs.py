"""The Python blocks of the README and the manual run, and so do the `kmjax` lines of their shell blocks."""

import glob
import io
import os
import re
import shlex
from contextlib import redirect_stdout
from inspect import signature
from pathlib import Path

import pytest
from click.testing import CliRunner

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FLAG = re.compile(r"--[a-z][\w-]*")
NUMBER = re.compile(r"\d+(?:\.\d+)?")


def examples(page):
    """(language, line number, source) of each example, in order."""
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        language, body = block.groups()
        line = text.count("\n", 0, block.start(2))
        if language == "python":
            yield language, line, body
        elif language == "text" and page.name == "examples.md":
            yield "output", line, body
        elif language == "sh":
            commands = body.replace("\\\n", " ").splitlines()
            yield from ((language, line, command) for command in commands if command.startswith("kmjax "))


def run_command(command):
    """Run one line as a shell would, with variables, wildcards and a final `> file`."""
    from kmjax._cli import main

    words, target = [os.path.expandvars(word) for word in shlex.split(command, comments=True)[1:]], None
    if words[-2:-1] == [">"]:
        *words, _, target = words
    arguments = [match for word in words for match in sorted(glob.glob(word)) or [word]]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, f"{command}\n{result.output}"
    if target is not None:
        Path(target).write_text(result.stdout, encoding="utf-8")


def assert_same_output(printed, shown):
    """The same words, and the same numbers to 2 % or one unit of the last digit shown."""
    assert NUMBER.sub("#", printed) == NUMBER.sub("#", shown)
    for found, number in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        digit = 10.0 ** -len(number.partition(".")[2])
        assert float(found) == pytest.approx(float(number), rel=0.02, abs=1.01 * digit), printed


@pytest.mark.filterwarnings("ignore::kmjax.FitWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    data = os.environ.get("KMJAX_DATA")
    if data:
        monkeypatch.setenv("KMJAX_DATA", os.path.abspath(data))
    elif page.name == "examples.md":
        pytest.skip("needs the real data: set KMJAX_DATA")
    monkeypatch.chdir(tmp_path)
    namespace, skipped = {"__name__": "__main__"}, 0
    for language, line, source in examples(page):
        if "KMJAX_DATA" in source and not data:
            skipped += 1
        elif page.name == "data.md" and source.startswith('kmjax fit "$KMJAX_DATA'):
            continue  # tests/cli/test_real_data.py runs these
        elif language == "python":
            with redirect_stdout(printed := io.StringIO()):
                exec(compile("\n" * line + source, str(page), "exec"), namespace)
        elif language == "output":
            assert_same_output(printed.getvalue(), source)
        else:
            run_command(source)
    if skipped:
        pytest.skip(f"{skipped} examples need the real data: set KMJAX_DATA. The others ran.")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_that_are_not_run_have_their_flags(page):
    from kmjax._cli import main

    text = page.read_text(encoding="utf-8")
    for module, rest in re.findall(r"python -m benchmarks\.(\w+)([^`\n]*)", text):
        script = ROOT / "benchmarks" / module
        source = (script / "__main__.py" if script.is_dir() else script.with_suffix(".py")).read_text("utf-8")
        assert [flag for flag in FLAG.findall(rest) if f'"{flag}"' not in source] == [], module
    for name, rest in re.findall(r"(?:^|=\w+ |`)kmjax (\w+)( [^`\n]*)", text, re.MULTILINE):
        if flags := set(FLAG.findall(rest)):
            assert flags <= set(FLAG.findall(CliRunner().invoke(main, [name, "--help"]).output)), name


def test_the_manual_has_the_keywords_of_fit_and_no_others():
    import kmjax

    api, guide = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "guide.md"))
    keywords = set(signature(kmjax.fit).parameters)
    assert [
        name for name in keywords - {"data", "dt"} if not re.search(rf"^\| (`\w+`, )?`{name}`", api, re.M)
    ] == []
    assert set(re.findall(r"`(\w+)=", guide)) <= keywords | set(signature(kmjax.read).parameters)


def test_the_reference_has_every_public_name():
    import kmjax

    listed = re.findall(
        r"^::: kmjax\.(\w+)", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"), re.M
    )
    assert set(listed) == set(dir(kmjax))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_within_the_project_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", re.sub(r"`[^`\n]*`", "", prose))
    assert [target for target in targets if not (page.parent / target).exists()] == []
