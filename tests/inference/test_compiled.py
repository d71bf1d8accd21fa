"""Programs that compile in the background."""

import os
import subprocess
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from inference import compiled, late_flags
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
    monkeypatch.setattr(late_flags, "Path", lambda *parts: tmp_path / parts[-1])
    monkeypatch.setattr(sys, "executable", interpreter)
    found = program(2, MATRIX, 1.0)
    np.testing.assert_allclose(found.root, [[2, 0], [1, 3]])
    assert found[1:] == (None, {"total": 125})
    assert len(list(tmp_path.glob("fused-*"))) == (interpreter != "no-such-python")


def test_the_cpu_compiles_in_the_background_beside_an_accelerator(program, traces, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    compiled.precompile(lambda: program(2, MATRIX, 0.0))
    assert not traces
    with on_host():
        compiled.precompile(lambda: program(2, MATRIX, 0.0))
    assert traces == [2]


@pytest.mark.smoke
@pytest.mark.end_to_end
def test_loops_are_fused_although_jax_was_used_first():
    script = """
import jax, jax.numpy as jnp
jnp.ones(2) + 1
from inference import late_flags
def loop(rows):
    return jax.lax.scan(lambda state, row: (jnp.sin(state * row), None), rows[0], rows)[0]
rows = jnp.ones((50, 20, 20))
if late_flags.flag_was_missed():
    executable = late_flags._loaded(late_flags._executable(late_flags._exported(loop, [rows]).serialize(), "loop"))
else:
    executable = jax.jit(loop).lower(rows).compile()
print("xla_cpu_small_call" in executable.as_text())
"""
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)
    assert done.stdout.split() == ["True"], done.stderr
