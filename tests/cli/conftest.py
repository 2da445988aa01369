import json

import numpy as np
import pytest
from click.testing import CliRunner

from opframe._cli import main


class Shell:
    """Runs the command in this process."""

    def __call__(self, *arguments):
        result = CliRunner().invoke(main, list(map(str, arguments)), prog_name="opframe")
        assert result.exit_code == 0, result.output
        return result

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json").stdout)

    def error(self, *arguments):
        """The message of a failure, which must be one line on standard error."""
        result = CliRunner().invoke(main, list(map(str, arguments)), prog_name="opframe")
        assert isinstance(result.exception, SystemExit), result.output
        assert (result.stdout, result.stderr.count("\n")) == ("", 1), result.output
        return result.stderr


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("OPFRAME_DEBUG", raising=False)
    return Shell()


@pytest.fixture
def psfs(run):
    """Gaussians of unit sum and growing width, also saved as psfs.npy."""
    y, x = np.mgrid[-6:7, -7:8]
    stack = np.array([np.exp(-(y**2 + 0.8 * x**2) / (2 * s**2)) for s in (1, 1.3, 1.6, 2)])
    stack /= stack.sum(axis=(1, 2), keepdims=True)
    np.save("psfs.npy", stack)
    return stack
