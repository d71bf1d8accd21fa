"""What we rely on from the libraries that decode, lock, count, load, typeset and solve for us."""

import ast
import errno
import io
import subprocess
import sys
import threading
import time
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import pytest
from scipy import special

import zoo
from inference.predictive import Mixture
from inference.threads import in_threads
from zoo.derivatives.baskets import average_calls
from zoo.derivatives.black import black_call, implied_volatility
from zoo.fitting import checkpoint
from zoo.models import REGISTRY
from zoo.progress import progress_bar
from zoo.reporting.tables import as_latex
from zoo.risk.predictive import Pooled, quantile

pytestmark = pytest.mark.smoke

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("name", ["€/MWh", "Blé – Trader’s", "plain"])
def test_a_name_is_the_same_in_every_encoding_and_only_a_guess_is_noted(tmp_path, name, encoding):
    (path := tmp_path / "prices.csv").write_text(f"date\t{name}\n2020-01-02\t1.5\n2020-01-03\t1.6\n", encoding)
    series = zoo.read_series(path)
    assert series.to_pandas()[name].tolist() == [1.5, 1.6]
    assert ("Windows-1252" in " ".join(series.notes)) == (encoding == "cp1252" and not name.isascii())


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_accent_in_the_last_row_of_a_long_file_is_read(tmp_path, encoding):
    rows = f"{'winter ' * 40},CLZ20,1\n" * 1000
    (path := tmp_path / "book.csv").write_text(f"position,contract,lots\n{rows}été,CLM21,2\n", encoding)
    assert zoo.read_book(path)["été"] == {"CLM21": 2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,price\n2020-01-02,1.5\n".encode("utf-16")[:-1], "prices.csv is not valid utf-16"),
        (bytes(range(256)), "prices.csv is not text"),
        (b"date,price\n2020-01-02,1.5\n2020-01-03,\x1b[1m2\n", "prices.csv, line 3, column 'price'"),
    ],
)
def test_damaged_text_is_refused_with_its_cause(tmp_path, content, message):
    (path := tmp_path / "prices.csv").write_bytes(content)
    with pytest.raises(zoo.InputError, match=message):
        zoo.read_series(path)


def test_a_checkpoint_is_refused_while_it_is_open_and_no_longer(tmp_path):
    path = tmp_path / "run.checkpoint"
    with checkpoint.opened(path, {}), pytest.raises(zoo.InputError, match="in use"), checkpoint.opened(path, {}):
        pass
    with checkpoint.opened(path, {}):
        assert list(tmp_path.iterdir()) == [path]


def test_a_file_system_without_locks_can_hold_a_checkpoint(tmp_path, monkeypatch):
    def no_locks(descriptor, blocking):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock, "lock_descriptor", no_locks)
    for _ in range(2):
        with checkpoint.opened(tmp_path / "run.checkpoint", {}) as journal:
            replayed = journal.replay()
            journal.record([np.arange(3)])
    assert replayed[0].tolist() == [0, 1, 2]


def test_threads_keep_within_a_limit_on_cores(monkeypatch):
    def thread(item):
        time.sleep(0.01)
        return threading.get_ident()

    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert len(set(in_threads(thread, range(4)))) == 1


@pytest.mark.parametrize(
    ("show", "terminal", "shown"), [(None, True, True), (None, False, False), (True, False, True), (False, True, False)]
)
def test_progress_is_shown_on_a_terminal_unless_the_user_chooses(monkeypatch, show, terminal, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    with progress_bar(show, total=1, desc="Sampling"):
        assert ("Sampling" in stream.getvalue()) == shown


def test_help_and_reading_do_not_import_jax(tmp_path):
    (path := tmp_path / "prices.csv").write_text("date,price\n2020-01-02,1.5\n2020-01-03,1.6\n")
    script = """import contextlib, sys, zoo, zoo.cli
with contextlib.suppress(SystemExit):
    zoo.cli.main(["--help"])
assert "pandas" not in sys.modules
zoo.read_series(sys.argv[1])
assert "jax" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_stub_exports_every_model_and_each_name_to_type_checkers():
    assert {entry.class_name for entry in REGISTRY.values()} <= set(dir(zoo))
    stub = ast.parse(Path(zoo.__file__).with_suffix(".pyi").read_text())
    exported = [node.asname for node in ast.walk(stub) if isinstance(node, ast.alias)]
    assert set(exported) == set(dir(zoo))


def test_latex_keeps_text_as_text_in_headers_and_cells():
    names = pd.Index(["[a]", "*b", "c<d|e>\nf − g", r"\input{h}_i"], name="name")
    table = pd.DataFrame({"2.5%": 1.0, "probability": 0.0}, names)
    assert as_latex(table).splitlines() == [
        r"\begin{tabular}{lrr}",
        r"\hline",
        r"name & 2.5\% & probability \\",
        r"\hline",
        r"{[}a] & 1 & $<$0.001 \\",
        r"{*}b & 1 & $<$0.001 \\",
        r"c$<$d$|$e$>$ f $-$ g & 1 & $<$0.001 \\",
        r"\textbackslash input\{h\}\_i & 1 & $<$0.001 \\",
        r"\hline",
        r"\end{tabular}",
    ]


def test_implied_volatility_inverts_blacks_formula_and_is_nan_where_nothing_does():
    log_strikes = np.array([-0.2, 0.0, 0.3])
    volatility = np.array([[0.2], [0.6], [4.0]])
    calls = black_call(log_strikes, volatility * np.sqrt(0.25), np)
    np.testing.assert_allclose(implied_volatility(calls, log_strikes, 0.25), np.tile(volatility, 3), rtol=1e-9)
    assert np.isnan(implied_volatility(np.array([0.1, np.nan, 1.5]), log_strikes, 0.25)).all()


@pytest.mark.parametrize("strikes", [[1.0], [0.01, 0.9, 1.2, 50.0]])
def test_an_average_of_one_price_is_blacks(strikes):
    calls = average_calls(np.array(strikes), np.ones(1), np.full((1, 1), 0.09))
    np.testing.assert_allclose(calls, black_call(np.log(strikes), 0.3, np), atol=1e-12)


@pytest.mark.parametrize("probability", [0.001, 0.01, 0.05, 0.99])
def test_quantiles_of_mixtures_whose_parts_lie_far_apart(probability):
    random = np.random.default_rng(0)
    steps = 2000
    rare = random.uniform(0.002, 0.3, steps)
    weights = np.column_stack([1 - rare, rare])
    means = np.column_stack([np.zeros(steps), random.normal(0, 8, steps)])
    sds = np.column_stack([np.ones(steps), random.uniform(0.5, 5, steps)])
    means[0] = np.nan
    one_draw = Mixture(weights[None, None, :, None], means[None, None, :, None], sds[None, None, :, None] ** 2)
    found = quantile(Pooled(one_draw, np.zeros((1, 1, steps, 1))), probability)
    below = (weights * special.ndtr((found - means) / sds)).sum(axis=1)
    assert np.isnan(found[0])
    np.testing.assert_allclose(special.ndtri(below[1:]), special.ndtri(probability), atol=1e-3)
