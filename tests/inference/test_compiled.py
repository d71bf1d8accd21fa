"""Programs that compile in the background, and that later processes need not trace."""

import os
import subprocess
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from inference import compiled, late_flags
from inference.threads import in_threads


class Parts(NamedTuple):
    root: jax.Array
    nothing: None
    rest: dict


class InMemory(dict):
    read = dict.get
    write = dict.__setitem__

    def name(self, *identity):
        return repr(identity)


@pytest.fixture
def traces():
    return []


@pytest.fixture
def program(monkeypatch, traces):
    monkeypatch.setattr(compiled, "store", InMemory())

    @compiled.compiled(static=1)
    def factorised(power, matrix, shift):
        traces.append(power)
        return Parts(jnp.linalg.cholesky(matrix), None, {"total": (matrix**power).sum() + shift})

    return factorised


MATRIX = np.array([[4.0, 2.0], [2.0, 10.0]])


@pytest.mark.smoke
def test_a_later_process_gets_the_result_without_tracing(program, traces, monkeypatch):
    for shift in (1.0, 2.0):
        monkeypatch.setattr(compiled, "_executables", {})
        found = program(2, MATRIX, shift)
        np.testing.assert_allclose(found.root, [[2, 0], [1, 3]])
        assert found[1:] == (None, {"total": 124 + shift})
    assert (traces, len(compiled.store)) == ([2], 1)


def test_a_stored_program_keeps_the_kernels_that_jit_would_call(program):
    def log_gamma(value):
        return jax.lax.lgamma(value)

    assert compiled.compiled(static=0)(log_gamma)(4.0) == pytest.approx(np.log(6))
    ((serialised, _),) = compiled.store.values()
    stored = jax.export.deserialize(serialised).mlir_module()
    assert stored.count("custom_call @") == jax.jit(log_gamma).lower(4.0).as_text().count("custom_call @")
    assert not jax.config.values["jax_export_ignore_forward_compatibility"]


def test_other_settings_shapes_and_types_are_other_programs(program):
    assert program(2, MATRIX, 0.0).rest["total"] == 124
    assert program(1, MATRIX, 0.0).rest["total"] == 18
    assert program(1, np.eye(3), 0.0).rest["total"] == 3
    assert program(1, MATRIX, np.int64(1)).rest["total"] == 19


def test_a_program_can_be_differentiated(program):
    np.testing.assert_allclose(jax.grad(lambda matrix: program(2, matrix, 0.0).rest["total"])(MATRIX), 2 * MATRIX)


def test_a_rehearsal_traces_and_does_not_go_on(program, traces):
    results = []
    compiled.rehearse(lambda: results.append(in_threads(lambda shift: program(2, 0 * MATRIX, shift), [0.0, 1.0])))
    assert (results, traces) == ([], [2])
    assert program(2, MATRIX, 0.0).rest["total"] == 124
    assert traces == [2]


def test_a_program_that_cannot_be_stored_still_runs(program):
    def calling_back(value):
        return jax.pure_callback(np.sqrt, jax.ShapeDtypeStruct((), float), value)

    assert compiled.compiled(static=0)(calling_back)(9.0) == 3


@pytest.mark.parametrize("interpreter", [sys.executable, "no-such-python"], ids=["works", "fails"])
def test_another_process_may_compile_it(program, monkeypatch, interpreter):
    monkeypatch.setattr(late_flags, "flag_was_missed", lambda: True)
    monkeypatch.setattr(sys, "executable", interpreter)
    np.testing.assert_allclose(program(2, MATRIX, 0.0).root, [[2, 0], [1, 3]])
    assert any(isinstance(value, bytes) for value in compiled.store.values()) == (interpreter != "no-such-python")


@pytest.mark.smoke
@pytest.mark.end_to_end
def test_loops_are_fused_although_jax_was_used_first():
    script = """
import jax, jax.numpy as jnp
jnp.ones(2) + 1
from inference import compiled, late_flags
def loop(rows):
    return jax.lax.scan(lambda state, row: (jnp.sin(state * row), None), rows[0], rows)[0]
rows = jnp.ones((50, 20, 20))
if late_flags.flag_was_missed():
    executable = compiled._from_another_process(jax.export.export(jax.jit(loop))(rows).serialize())
else:
    executable = jax.jit(loop).lower(rows).compile()
print("xla_cpu_small_call" in executable.as_text())
"""
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)
    assert done.stdout.split() == ["True"], done.stderr
