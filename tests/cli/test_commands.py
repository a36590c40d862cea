import csv
import json
from pathlib import Path

import pytest

import jaxecho as je
from tests.support import ROOT, flat

FIT = "fit", "example:sheep", "--model", "P/1", "--bootstrap", 40
SCENARIO = (ROOT / "jaxecho/transmission/examples/kazakhstan_dosing.toml").read_text("utf-8")
for old, new in {
    "3030": "30",
    "32421": "300",
    "= 50": "= 0",
    "= 40": "= 12",
    "0.01": "0.1",
}.items():
    SCENARIO = SCENARIO.replace(old, new)


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_fit_as_json(run):
    printed = run(*FIT, "--model", "MP/1", "--json", "--tests", "--profile", "rate_shape")
    document = strict(printed.out)
    assert (document["format"], document["survey"]["hosts"], document["seed"]) == (1, 2505, 0)
    assert [fit["model"] for fit in document["fits"]] == ["MP/1", "P/1"]
    rate = document["fits"][1]["parameters"]["rate"]
    assert rate["lower"] < rate["estimate"] < rate["upper"]
    assert document["tests"][0]["p_value"] < 1e-9
    assert "2,505 hosts, 904 infected" in printed.err


def test_a_model_past_its_limit_is_skipped_and_the_others_run(run):
    Path("worms.csv").write_text("age,worms\n1,0\n2,3\n2,200000\n")
    document = strict(
        run("fit", "worms.csv", "--model", "P/ztP", "--model", "NB", "--bootstrap", 0, "--json").out
    )
    assert [(fit["model"], fit["aic"] is None) for fit in document["fits"]] == [
        ("NB", False),
        ("P/ztP", True),
    ]


@pytest.mark.slow
def test_simulate_and_its_snapshot(run):
    Path("village.toml").write_text(SCENARIO)
    document = strict(
        run("simulate", "village.toml", "--replicates", 20, "--json", "--out", "out").out
    )
    assert document["r0"] == pytest.approx(1.2563 * 10 / 10.7, abs=1e-3)
    assert 0 < document["elimination"]["lower"] < document["elimination"]["mean"] < 12
    assert document["simulated"].keys() >= {
        "dog_prevalence",
        "sheep_prevalence",
        "slaughter_prevalence",
    }
    assert je.load("out/results.json")["elimination"] == document["elimination"]
    Path("sheep.csv").write_text(run("simulate", "village.toml", "--snapshot", "sheep").out)
    assert "Synthetic data" in run("summarise", "sheep.csv").err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("fit", "nowhere.csv"), "nowhere.csv: it cannot be opened"),
        (("fit", "example:sheep", "--model", "MP/ztbn"), "Did you mean 'MP/ztnb'"),
        ((*FIT, "--prior", "rate=flat"), "cannot be read"),
        ((*FIT, "--seed", -1), "seed must be"),
        ((*FIT, "--process", 1), "go together"),
        ((*FIT, "--overwrite"), "needs --out"),
        (("plan", "example:kazakhstan"), "no [plan]"),
        (("study", "example:sheep"), "Unknown example"),
    ],
)
def test_bad_input_exits_2(words, message, run):
    printed = run(*words, status=2)
    assert (message in printed.err, printed.out) == (True, "")


def test_results_replace_nothing_unasked(run):
    run(*FIT, "--residuals", "--out", "out")
    first = Path("out/results.json").read_bytes()
    assert "--overwrite" in run(*FIT, "--seed", 1, "--out", "out", status=2).err
    assert Path("out/results.json").read_bytes() == first

    Path("out/tables/mine.csv").write_text("age,count\n1,2\n")
    assert (
        "could replace the input"
        in run("fit", "out/tables/mine.csv", "--out", "out", "--overwrite", status=2).err
    )
    run("summarise", "example:sheep", "--out", "out", "--overwrite")
    assert sorted(path.name for path in Path("out/tables").iterdir()) == ["mine.csv", "summary.csv"]


def test_a_folder_that_cannot_be_written_is_reported_first(run):
    Path("file").touch()
    printed = run(*FIT, "--out", "file/out", status=2)
    assert printed.err.startswith("jaxecho: file/out cannot be written to")


def test_a_disk_that_fills_leaves_no_part_of_a_result(run, monkeypatch):
    write = Path.write_bytes

    def until_full(path, data):
        if len(list(Path("out").rglob(".*.part"))) == 2:
            raise OSError(28, "No space left on device")
        write(path, data)

    monkeypatch.setattr(Path, "write_bytes", until_full)
    assert "No space left" in run("summarise", "example:sheep", "--out", "out", status=2).err
    assert not [path for path in Path("out").rglob("*") if path.is_file()]
    monkeypatch.setattr(Path, "write_bytes", write)
    run("summarise", "example:sheep", "--out", "out")


LABELS = ["<b>x</b>", "$x_$", "[red]", "=1+1", "_Жамбыл"]


@pytest.mark.slow
def test_labels_stay_text(run):
    rows = (
        f"{age},{age * n % 4},{label}" for n, label in enumerate(LABELS, 1) for age in (1, 2, 3)
    )
    Path("$a_$.csv").write_text("\n".join(["age,count,place", *rows, "1,1,=1+1"]), "utf-8")
    printed = run(
        "fit", "$a_$.csv", "--model", "P/1", "--by", "place", "--bootstrap", 0, "--out", "out"
    )
    page, (figure,) = (
        Path("out/report.html").read_text("utf-8"),
        Path("out/figures").glob("*prev*.svg"),
    )
    for label in LABELS:
        escaped = label.replace("<", "&lt;").replace(">", "&gt;")
        assert f"rate[{label}]" in printed.out
        assert f"rate[{escaped}]" in page
        assert f">{escaped}</text>" in figure.read_text("utf-8")
    assert "<b>" not in page


def test_a_label_is_no_formula_in_a_spreadsheet():
    from jaxecho.storage.tables import as_csv

    text = as_csv({"name": ["=1+1", "@a", "b,c"], "-x": [-1.5, float("nan"), 2]})
    rows = list(csv.reader(text.removeprefix("\ufeff").splitlines()))
    assert rows == [["name", "'-x"], ["'=1+1", "-1.5"], ["'@a", ""], ["b,c", "2.0"]]


def test_help_imports_no_jax_and_importing_starts_no_backend(launch):
    code = """
import sys, jaxecho, jaxecho.cli.main
jaxecho.cli.main.parser().format_help()
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values)
[getattr(jaxecho, name) for name in jaxecho.__all__]
assert before.items() <= jax.config.values.items()
assert not jax._src.xla_bridge.backends_are_initialized()
"""
    process = launch("-c", code)
    assert (process.communicate()[1], process.returncode) == ("", 0)


@pytest.mark.slow
def test_a_home_that_cannot_be_written_only_turns_the_cache_off(launch, tmp_path):
    (tmp_path / "file").touch()
    home = {"HOME": str(tmp_path / "file"), "XDG_CACHE_HOME": "", "JAX_COMPILATION_CACHE_DIR": ""}
    facts = strict(launch("-m", "jaxecho", "info", "--json", **home).communicate()[0])
    assert (facts["cache"], facts["float64"]) == (None, True)
    assert "P/1: converged" in launch("-m", "jaxecho", *FIT, **home).communicate()[0]


@pytest.mark.slow
def test_a_second_command_compiles_nothing(launch, tmp_path):
    def compiled():
        process = launch("-m", "jaxecho", *FIT, JAX_COMPILATION_CACHE_DIR=str(tmp_path / "cache"))
        return process.communicate()[0], sorted((tmp_path / "cache").glob("*/*-*"))

    first = compiled()
    assert first[1]
    assert compiled() == first


def test_asking_for_a_missing_gpu_says_how_to_install_one(run):
    if strict(run("info", "--json").out)["platform"] == "gpu":
        pytest.skip("there is a GPU")
    assert 'pip install ".[cuda]"' in flat(run(*FIT, "--devices", "gpu", status=2).err)
