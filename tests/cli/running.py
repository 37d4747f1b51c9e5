"""Runs the command line in this process, as a user would see it."""

import functools
import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

import pytest
import typer.main

from spark_coreset.cli import main

# typer builds its parser anew for each run, which takes longer than most of the commands tested.
typer.main.get_command = functools.cache(typer.main.get_command)


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    @property
    def error(self):
        """The one message of a run that refused its input."""
        assert (self.code, self.out) == (1, ""), self
        [message] = [line for line in self.err.splitlines() if line.startswith("Error: ")]
        return message


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return Run(stop.value.code or 0, out.getvalue(), err.getvalue())
