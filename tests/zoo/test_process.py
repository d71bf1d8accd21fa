"""What the package needs of the process around it: other libraries, its streams, its home, its cache and its parent."""

import os
import subprocess
import sys
import time
import zlib
from pathlib import Path

import psutil
import pyarrow as pa
import pytest

import zoo
from zoo.progress import progress_bar

RELEASED = Path(__file__).parents[1] / "released/format-1"


def python(*arguments, **environment):
    done = subprocess.run([sys.executable, *map(str, arguments)], env=os.environ | environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done


@pytest.mark.smoke
@pytest.mark.end_to_end
@pytest.mark.parametrize(
    "first",
    [
        "import arviz",
        pytest.param("import arviz; import numpyro.distributions; import jax.scipy.linalg", marks=pytest.mark.long),
        "import matplotlib.pyplot, pandas, xarray, jax.numpy, numpyro, blackjax, arviz; jax.numpy.ones(2).sum()",
    ],
)
def test_the_usual_libraries_may_be_imported_first(first):
    script = f"""{first}
import sys, zoo
from zoo.models import REGISTRY, model_class
models = [model_class(name)() for name in REGISTRY]
fit = zoo.load(sys.argv[1])
import numpyro
numpyro.factor("which_needs_a_submodule", 0.0)
print(fit.forecast(1).dtype, type(fit.model.priors["sigma_e"]).__module__.partition(".")[0], len(fit.idata.posterior))
"""
    assert python("-c", script, RELEASED / "affine-futures.nc").stdout.split() == [b"float64", b"numpyro", b"8"]


@pytest.mark.smoke
@pytest.mark.end_to_end
def test_a_home_that_cannot_be_written_does_no_harm(tmp_path):
    (home := tmp_path / "home").touch()  # A file, since root may write to any folder.
    script = "import sys, zoo; print(zoo.load(sys.argv[1]).idata.posterior.sizes['draw'])"
    done = python("-c", script, RELEASED / "affine-futures.nc", HOME=str(home), XDG_CACHE_HOME=str(home), ZOO_CACHE="")
    assert done.stdout.split() == [b"10"]


@pytest.fixture
def copper(tmp_path):
    (path := tmp_path / "铜.csv").write_text("date,铜价\n2020-01-02,1.5\n2020-01-03,1.6\n", "utf-8")
    return path


def test_data_sent_down_a_windows_pipe_keep_their_names(copper):
    done = python("-m", "zoo", "read", copper, PYTHONIOENCODING="cp1252")
    assert done.stdout.decode("utf-8").splitlines()[1] == "2020-01-02,铜价,1.5"


@pytest.mark.end_to_end
def test_results_print_down_a_windows_pipe(copper, oil_csv, tmp_path):
    script = "import sys, zoo; print(zoo.read_series(sys.argv[1])); print(zoo.load(sys.argv[2]))"
    done = python("-c", script, copper, RELEASED / "stochastic-volatility.nc", PYTHONIOENCODING="cp1252")
    assert rb"\u94dc\u4ef7" in done.stdout
    assert rb"\u221aV" in done.stdout
    (oil := tmp_path / "нефть.csv").write_bytes(oil_csv.read_bytes())
    assert rb"\u043d" in python("-m", "zoo", "estimate", "affine-futures", oil, PYTHONIOENCODING="cp1252").stdout


@pytest.mark.end_to_end
def test_a_half_written_entry_of_the_compilation_cache_is_written_again(tmp_path):
    script = """
import jax, zoo
zoo.AffineFutures()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
jax.jit(lambda x: x + 1)(1.0)
"""
    python("-c", script, ZOO_CACHE=str(tmp_path))
    (entry,) = tmp_path.glob("compiled/*lambda*-cache")
    half = entry.stat().st_size // 2
    os.truncate(entry, half)
    assert b"Error reading" not in python("-c", script, ZOO_CACHE=str(tmp_path)).stderr
    assert entry.stat().st_size > half


@pytest.mark.end_to_end
def test_a_patched_constant_stays_in_its_own_process(tmp_path):
    script = """
import sys, zoo
from zoo.models.curve_risk import program
program._USUAL_SIZE *= float(sys.argv[2])
print(float(zoo.load(sys.argv[1]).log_likelihood().sum()))
"""
    fit = RELEASED / "curve-risk.nc"
    patched, plain = (float(python("-c", script, fit, factor, ZOO_CACHE=str(tmp_path)).stdout) for factor in (2, 1))
    assert patched != plain == pytest.approx(float(zoo.load(fit).log_likelihood().sum()), rel=1e-9)


@pytest.mark.end_to_end
@pytest.mark.parametrize("name", ["priors", "inference"])
def test_a_users_file_that_hides_one_of_our_packages_is_named(name, tmp_path):
    (file := tmp_path / f"{name}.py").write_text("WIDTH = 1")
    done = subprocess.run([sys.executable, "-c", "import zoo; zoo.fit"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stderr.splitlines()[-1].startswith(f"ImportError: {file} hides")


def test_the_cache_keeps_the_whole_and_most_recent_entries_within_its_limit(tmp_path):
    from zoo.compilation_cache import tidy

    code = os.urandom(1000)
    zstd = pa.compress(code, "zstd", asbytes=True)
    contents = {"old": zlib.compress(code), "zlib": zlib.compress(code), "zstd": zstd, "cut": zstd[:-9], "empty": b""}
    for name, content in contents.items():
        (tmp_path / f"{name}-cache").write_bytes(content)
    os.utime(tmp_path / "old-cache", (1e9, 1e9))
    tidy(tmp_path, most_bytes=2500)
    assert sorted(path.name for path in tmp_path.glob("*-cache")) == ["zlib-cache", "zstd-cache"]


@pytest.mark.end_to_end
def test_a_worker_ends_with_its_parent_even_where_getppid_does_not_change():
    script = """
import os, sys, time
from zoo.jobs.workers import _end_with
parent = int(sys.argv[1])
os.getppid = lambda: parent  # As on Windows.
_end_with(parent)
print("watching", flush=True)
time.sleep(600)
"""
    with (
        subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"]) as parent,
        subprocess.Popen([sys.executable, "-c", script, str(parent.pid)], stdout=subprocess.PIPE) as worker,
    ):
        try:
            assert worker.stdout.readline().strip() == b"watching"
            time.sleep(1.5)
            assert psutil.Process(worker.pid).status() != psutil.STATUS_ZOMBIE
            parent.kill()
            assert worker.wait(30) == 1
        finally:
            parent.kill()
            worker.kill()


def test_importing_ipykernel_does_not_make_a_script_a_notebook(capsys):
    pytest.importorskip("ipykernel")
    with progress_bar(None, total=1) as bar:
        bar.update()
    assert capsys.readouterr() == ("", "")


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux limits a process's memory maps.")
def test_compiled_code_is_released_before_the_limit_of_memory_maps(tmp_path):
    script = """import pathlib, sys, jax
from zoo.fitting import compiled_code
def maps(): return len(pathlib.Path("/proc/self/maps").read_text().splitlines())
kept = [jax.jit(lambda x, power=power: x**power) for power in range(2, 40)]
kept[0](1.0)
before = maps()
[function(1.0) for function in kept]
compiled_code.release_if_crowded()
held = maps() - before
compiled_code._LIMIT = pathlib.Path(sys.argv[1])
compiled_code._LIMIT.write_text(str(maps()))
compiled_code.release_if_crowded()
assert held > 60 and maps() - before < held / 3, (held, maps() - before)
"""
    python("-c", script, tmp_path / "limit")


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("given", "preallocates"),
    [
        ({}, "False"),
        pytest.param({"XLA_PYTHON_CLIENT_PREALLOCATE": "true"}, "True", marks=pytest.mark.long),
        pytest.param({"XLA_CLIENT_MEM_FRACTION": "0.5"}, "None", marks=pytest.mark.long),
    ],
)
def test_jax_reserves_no_gpu_memory_unless_the_user_asks(given, preallocates, monkeypatch):
    """JAX's options for a GPU, as they stand when it starts its devices."""
    script = """
from jax._src import xla_bridge
from jaxlib.xla_client import generate_pjrt_gpu_plugin_options
start = xla_bridge._init_backend
def spied(platform):
    print(generate_pjrt_gpu_plugin_options().get("preallocate"))
    return start(platform)
xla_bridge._init_backend = spied
import zoo
zoo.fit
xla_bridge.backends()
"""
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    assert python("-c", script, **given).stdout.split()[0].decode() == preallocates
