"""Programs that compile in the background."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from inference import compiled, executables, late_flags
from inference.threads import in_threads, on_host


class Parts(NamedTuple):
    root: jax.Array
    nothing: None
    rest: dict


@pytest.fixture
def traces():
    return []


@pytest.fixture
def program(traces):
    @compiled.compiled(static=1)
    def factorised(power, matrix, shift):
        traces.append(power)
        return Parts(jnp.linalg.cholesky(matrix), None, {"total": (matrix**power).sum() + shift})

    return factorised


MATRIX = np.array([[4.0, 2.0], [2.0, 10.0]])


def test_a_program_for_another_process_keeps_the_kernels_that_jit_would_call():
    def log_gamma(value):
        return jax.lax.lgamma(value)

    exported = late_flags._exported(log_gamma, [4.0]).mlir_module()
    assert exported.count("custom_call @") == jax.jit(log_gamma).lower(4.0).as_text().count("custom_call @")
    assert not jax.config.values["jax_export_ignore_forward_compatibility"]


def test_other_settings_shapes_and_types_are_other_programs(program):
    assert program(2, MATRIX, 0.0).rest["total"] == 124
    assert program(1, MATRIX, 0.0).rest["total"] == 18
    assert program(1, np.eye(3), 0.0).rest["total"] == 3
    assert program(1, MATRIX, np.int64(1)).rest["total"] == 19


def test_a_program_can_be_differentiated(program):
    np.testing.assert_allclose(jax.grad(lambda matrix: program(2, matrix, 0.0).rest["total"])(MATRIX), 2 * MATRIX)


def test_precompiling_traces_and_does_not_go_on(program, traces):
    results = []
    compiled.precompile(lambda: results.append(in_threads(lambda shift: program(2, 0 * MATRIX, shift), [0.0, 1.0])))
    assert (results, traces) == ([], [2])
    assert program(2, MATRIX, 0.0).rest["total"] == 124
    assert traces == [2]


def test_a_program_that_cannot_leave_its_process_still_runs(monkeypatch):
    monkeypatch.setattr(late_flags, "flag_was_missed", lambda: True)

    def calling_back(value):
        return jax.pure_callback(np.sqrt, jax.ShapeDtypeStruct((), float), value)

    assert compiled.compiled(static=0)(calling_back)(9.0) == 3


@pytest.mark.smoke
@pytest.mark.parametrize("interpreter", [sys.executable, "no-such-python"], ids=["works", "fails"])
def test_another_process_may_compile_it(program, monkeypatch, interpreter, tmp_path):
    monkeypatch.setattr(late_flags, "flag_was_missed", lambda: True)
    monkeypatch.setattr(executables, "Path", lambda *parts: tmp_path / parts[-1])
    monkeypatch.setattr(sys, "executable", interpreter)
    built_here = []
    serialize = executables.serialize_executable.serialize
    monkeypatch.setattr(
        executables.serialize_executable, "serialize", lambda code: built_here.append(code) or serialize(code)
    )
    found = program(2, MATRIX, 1.0)
    np.testing.assert_allclose(found.root, [[2, 0], [1, 3]])
    assert found[1:] == (None, {"total": 125})
    assert len(list(tmp_path.glob("fused-*"))) == 1
    assert len(built_here) == (interpreter == "no-such-python")


def test_the_cpu_compiles_in_the_background_beside_an_accelerator(program, traces, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    compiled.precompile(lambda: program(2, MATRIX, 0.0))
    assert not traces
    with on_host():
        compiled.precompile(lambda: program(2, MATRIX, 0.0))
    assert traces == [2]


def test_stored_code_tells_apart_constants_and_the_arguments_that_it_uses():
    tables = np.random.default_rng(0).normal(size=(2, 50, 50))
    for table in tables:
        np.testing.assert_allclose(compiled.compiled(static=0)(lambda x, table=table: x * table)(2.0), 2 * table)
    for index in range(2):
        assert compiled.compiled(static=0)(lambda *pair, index=index: -pair[index])(1.0, 2.0) == -1 - index


@pytest.mark.smoke
@pytest.mark.end_to_end
@pytest.mark.parametrize("first", ["", "import jax.numpy; jax.numpy.ones(2) + 1"], ids=["alone", "after JAX"])
def test_a_gradients_loops_are_kernels_and_the_users_jax_keeps_its_threads(first):
    script = f"""{first}
import os, zoo
from benchmarks.gradient_calls import MOST_CALLS, gradient_of, runtime_calls
print(0 < runtime_calls(gradient_of(zoo.LatentCurve(contracts=12))) <= MOST_CALLS, "PJRT_NPROC" in os.environ)
"""
    environment = {name: value for name, value in os.environ.items() if name not in ("XLA_FLAGS", "PJRT_NPROC")}
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment, cwd=root)
    assert done.stdout.split() == ["True", "False"], done.stderr
