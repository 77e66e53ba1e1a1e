"""Ways to run the command line, and to call its table reader alone."""

import io
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from multiscan.cli import main
from multiscan.cli.arguments import make_parser
from multiscan.cli.tables import read_table


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            code = main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture
def refusal(cli):
    """Runs a command that must fail with one line and no output, and returns the line."""

    def run(*arguments):
        code, out, err = cli(*arguments)
        assert (code != 0, out, err.count("\n")) == (True, "", 1), err
        assert err.startswith("multiscan: error: ")
        return err

    return run


@pytest.fixture
def read():
    """Reads text or bytes as the commands do."""

    def run(content, *flags):
        raw = content if isinstance(content, bytes) else content.encode()
        return read_table(io.BytesIO(raw), make_parser().parse_args(["detect", "-", *flags]), [])

    return run


@pytest.fixture
def frame(y):
    """Monthly series: "shifted" is high from 2020-11 to 2021-03, and "calm" is noise."""
    calm = np.random.default_rng(2).standard_normal(40)
    months = pd.date_range("2020-01", periods=40, freq="MS", name="month")
    return pd.DataFrame({"shifted": y, "calm": calm}, months)


@pytest.fixture
def table(frame, tmp_path):
    """``frame`` as a CSV file."""
    frame.to_csv(tmp_path / "table.csv")
    return tmp_path / "table.csv"
