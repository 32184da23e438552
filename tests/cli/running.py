"""Running the command, within this process or as its own."""

import os
import subprocess
import sys

from click.testing import CliRunner

from kmjax._cli import main


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def succeed(*arguments):
    result = run(*arguments)
    assert result.exit_code == 0, result.stderr
    return result


def refusal(*arguments):
    """The one message with which the command refuses."""
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.count("Error: ") == 1
    message = result.stderr.partition("Error: ")[2]
    assert message.count("\n") == 1 and "In Python" not in message
    return message


def run_apart(*arguments, status=0, **variables):
    inherited = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    command = [sys.executable, "-m", "kmjax", *map(str, arguments)]
    environment = inherited | {name: str(value) for name, value in variables.items()}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == status, result.stderr
    return result
