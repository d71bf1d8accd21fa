import json
import re
import subprocess
import sys

import pytest

import zoo


@pytest.mark.smoke
def test_file_to_fit_to_report(run, prices_csv, drift_fit, tmp_path):
    fit, page = tmp_path / "<b>&oil.nc", tmp_path / "report.html"
    status, output, _ = run("fit", "drift", prices_csv, "-o", fit, "--json")
    assert status == 0
    assert json.loads(output)["summary"]["annual"]["mean"] == pytest.approx(drift_fit.summary().loc["annual", "mean"])
    assert run("report", fit, "-o", page)[0] == 0
    text = page.read_text()
    assert "&lt;b&gt;&amp;oil" in text
    assert "<b>&oil" not in text
    assert text.count("<img") == len(drift_fit.figures) + 3
    assert not re.search(r"""(src|href)="(?!data:|#)""", text)


def test_a_fit_that_did_not_converge_is_saved_with_status_3(run, prices_csv, tmp_path):
    status, _, errors = run("fit", "drift", prices_csv, "--draws", 20, "-o", tmp_path / "fit.nc")
    assert (status, "NOT CONVERGED" in errors) == (3, True)
    assert zoo.load(tmp_path / "fit.nc").posterior.sizes["draw"] == 20


def test_estimate_as_json(run, oil_csv):
    status, output, _ = run("estimate", "affine-futures", oil_csv, "--json")
    result = json.loads(output)
    assert (status, result["statistics"]["df"], len(result["parameters"]["rho"]["se"])) == (0, 36, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit affine-future {}", "Did you mean 'affine-futures'"),
        ("fit affine-futures {} --set seasonl=true", "Did you mean 'seasonal'"),
        ("fit affine-futures {} --set seasonal", "KEY=VALUE"),
        ("fit affine-futures {} --start 2013 --end 2012", "reversed"),
        ("fit affine-futures {} --seed -1", "seed must be"),
        ("fit affine-futures {} -o nowhere/fit.nc", "folder nowhere does not exist"),
        ("fit affine-futures {0} -o {0}", "also an input"),
        ("fit affine-futures absent.csv", "absent.csv: no such file"),
        ("fit affine-futures", "required: FILE"),
        ("report {}", "not a fit file"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(run, oil_csv, arguments, message):
    status, output, errors = run(*arguments.format(oil_csv).split())
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors


def test_models_lists_settings(run):
    assert "seasonal=false" in run("models")[1]


def test_help_loads_no_heavy_library():
    process = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "zoo", "--help"], capture_output=True, text=True
    )
    assert "estimate" in process.stdout
    assert not re.search(r"\b(jax|numpy|pandas)\b", process.stderr)


@pytest.mark.long
def test_demo_says_that_it_is_simulated(tmp_path):
    process = subprocess.run([sys.executable, "-m", "zoo", "demo"], capture_output=True, text=True, cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    assert "Converged" in process.stdout
    assert "Two regimes has the best score" in process.stdout
    assert "simulated" in (tmp_path / "demo-report.html").read_text()


def test_fit_files_and_reports_name_no_folder(run, prices_csv, tmp_path):
    (folder := tmp_path / "private-folder").mkdir()
    (prices := folder / "oil.csv").write_bytes(prices_csv.read_bytes())
    fit = folder / "fit.nc"
    run("fit", "drift", prices, "--draws", 20, f"--output={fit}", "--missing", "n/a")
    run("extend", fit, "--draws", 10)
    assert run("report", fit, "-o", folder / "report.html")[0] == 0
    assert zoo.load(fit).run["command"] == (
        "zoo fit drift oil.csv --draws 20 --output=fit.nc --missing n/a && zoo extend fit.nc --draws 10"
    )
    assert b"private-folder" not in fit.read_bytes() + (folder / "report.html").read_bytes()


def test_folders_are_left_out_of_any_path_and_of_no_other_text():
    from zoo.commands_shown import without_folders
    from zoo.files import short_names

    typed = (
        r"zoo fit liu-tang 'C:\me\a.csv' ~/b/ --spot 'C:\me\s.csv:$/bbl' --column a/b -o/me/f.nc && zoo extend x/f.nc"
    )
    shown = "zoo fit liu-tang a.csv b --spot 's.csv:$/bbl' --column a/b -of.nc && zoo extend f.nc"
    assert without_folders(typed) == shown
    assert short_names(["/me/2007/fit.nc", "/me/2008/fit.nc"]) == ["2007/fit.nc", "2008/fit.nc"]
