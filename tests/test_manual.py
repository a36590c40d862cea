"""Runs the manual's `python` and `console` blocks, having saved its `toml` blocks."""

import ast
import functools
import inspect
import os
import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxecho as je
from experiments.manual_tables import write_row, write_table
from jaxecho.calibration import defaults
from jaxecho.cli.main import parser
from jaxecho.storage.scenarios import scenario_toml
from jaxecho.study.reading import read_study
from jaxecho.surveys.survey import is_synthetic
from jaxecho.transmission.measures import registry
from tests.support import ROOT, flat, reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL, POSTERIOR, NUMPYRO, SOBOL = CHECKED_APART = [
    ROOT / f"docs/{name}.md" for name in ("tutorial", "posterior", "bayesian", "sensitivity")
]


NUMBER = r"[0-9](?:[0-9,]*[0-9])?(?:\.[0-9]+)?"
SLOW_PAGES = (
    "control",
    "library",
    "modeller",
    "optimisers",
    "places",
    "risk_factors",
    "scenarios",
)
RELEASES = {"0.1.0": "b0700b2", "0.2.0": "18d5551"}


def as_numbers(texts):
    return [float(text.replace(",", "")) for text in texts]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    """The arguments of each call of jaxecho in the page's `sh` and `console` blocks."""
    shell = "".join(text for language, text in blocks(page) if language in ("sh", "console"))
    return map(shlex.split, re.findall(r"(?:^|[ /])jaxecho (\w+.*)", shell, re.MULTILINE))


@pytest.fixture(autouse=True)
def as_before_the_examples():
    """Some examples turn float64 on for the process, or register a measure."""
    kinds = set(registry.KINDS)
    yield
    jax.config.update("jax_enable_x64", False)
    for kind in set(registry.KINDS) - kinds:
        del registry.KINDS[kind]


def follow(page, run):
    names, printed = {"__name__": page.stem}, []
    for language, text in blocks(page):
        if language == "toml":
            # The first line ends with the file's name.
            with open(text.splitlines()[0].split()[-1], "a", encoding="utf-8") as file:
                file.write(text)
        elif language == "python":
            # These are users' programs, and other libraries' samplers, under JAX's usual rules.
            with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
                exec(compile(text, page.name, "exec"), names)
        elif language == "console":
            printed += [run(*shlex.split(line)[2:]).out for line in text.splitlines()]
    assert all(printed)
    return "".join(printed), names


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=[pytest.mark.slow] if p.stem in SLOW_PAGES else [])
        for p in PAGES
        if p not in CHECKED_APART and {"python", "console"} & dict(blocks(p)).keys()
    ],
    ids=lambda page: page.stem,
)
def test_examples_run(page, run):
    follow(page, run)


@pytest.mark.slow
def test_the_recipe_for_nuts_gives_the_posterior_of_a_separate_solver(run, optimised):
    pytest.importorskip("arviz")
    fit = follow(POSTERIOR, run)[1]["fit"]
    assert (fit.status, fit.estimates.keys()) == ("converged", reference("hutubi_posterior").keys())
    for name, known in reference("hutubi_posterior").items():
        estimate = fit.estimates[name]
        errors = np.log(np.array([estimate.lower, estimate.estimate, estimate.upper]) / known)
        assert (np.abs(errors) < np.array([0.15, 0.07, 0.15]) * np.log(known[2] / known[0])).all()


@pytest.mark.slow
def test_the_recipe_for_numpyro_converges_and_prefers_the_true_hierarchy(run):
    arviz = pytest.importorskip("arviz")
    fits = follow(NUMPYRO, run)[1]["fits"]
    for fit in fits.values():
        assert all(arviz.rhat(fit)[site].max() < 1.02 for site in fit.posterior.data_vars)
        assert not fit.sample_stats["diverging"].any()
        assert arviz.loo(fit, pointwise=True).pareto_k.max() < 0.7
    pooled = arviz.compare(fits).loc["pooled"]
    assert (abs(pooled["elpd_diff"]), pooled["dse"]) == pytest.approx((8, 4), abs=1)


@pytest.mark.slow
def test_the_recipe_for_sobol_indices_divides_the_variance(run):
    indices = follow(SOBOL, run)[1]["indices"]
    # Any function has these, and coverage has by far the widest range.
    assert indices.first_order.sum() < 1 < indices.total_order.sum()
    assert (indices.first_order < indices.total_order).all()
    assert indices.first_order.argmax() == indices.total_order.argmax() == 0


@pytest.mark.parametrize("page", [ROOT / "docs/optimisers.md", POSTERIOR, NUMPYRO, SOBOL])
def test_a_recipe_is_under_thirty_lines(page):
    assert next(text for language, text in blocks(page) if language == "python").count("\n") < 30


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_long_commands_are_valid(page):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\(([\w./]+)", text):
        assert (page.parent / target).exists()
    for script in re.findall(r"experiments/\S+\.py", text):
        assert (ROOT / script).exists()
    for command in commands(page):
        assert parser().parse_args(command).module


def test_a_script_replaces_only_its_own_table_or_row(tmp_path):
    other = "<!-- other -->\n| a |\n|---|\n| x |\n"
    (page := tmp_path / "page.md").write_text(f"<!-- ours -->\n| old |\n\n{other}", "utf-8")
    write_table(page, "ours", ["a", "b"], [["x", 1], ["y", r"\1 µs"]])
    write_table(page, "ours", ["a", "b"], [["a trial", 0]], is_full_run=False)
    write_row(page, "ours", ["x", 3])
    table = "| a | b |\n|---|---|\n| x | 3 |\n| y | \\1 µs |\n"
    assert page.read_text("utf-8") == f"<!-- ours -->\n{table}\n{other}"
    for name, label in (("absent", "x"), ("other", "y")):
        with pytest.raises(LookupError):
            write_row(page, name, [label])


def test_every_table_of_the_validation_has_a_script_that_writes_it():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "experiments").rglob("*.py"))
    written = set(re.findall(r'write_table\(\s*VALIDATION,\s*f?"(.+?)"', source))
    names = {name.format(name=model) for name in written for model in ("MP/ztnb", "PT")}
    page = (ROOT / "docs/validation.md").read_text("utf-8")
    marked = re.findall(r"^<!-- (.+) -->\n\|", page, re.MULTILINE)
    assert (set(marked), len(marked)) == (names, page.count("\n|---"))


@pytest.fixture(params=RELEASES)
def released_pages(request, tmp_path):
    """The README and the manual as a release had them, from the repository's history."""
    commit = RELEASES[request.param]

    def git(*words):
        return subprocess.run(["git", "-C", ROOT, *words], capture_output=True, check=True).stdout

    try:
        names = git("ls-tree", "--name-only", commit, "README.md", "docs/").decode().split()
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"this copy has no commit {commit}")
    pages = {tmp_path / Path(name).name: name for name in names if name.endswith(".md")}
    for page, name in pages.items():
        page.write_bytes(git("show", f"{commit}:{name}"))
    return list(pages)


def check_against_the_interface(program):
    """Each `je.` name must exist, and take the arguments that it is given. Returns the calls."""

    def named(node):
        parts = ast.unparse(node).split(".")
        is_ours = parts[0] == "je" and all(part.isidentifier() for part in parts)
        return functools.reduce(getattr, parts[1:], je) if is_ours else None

    calls = 0
    for node in ast.walk(ast.parse(program)):
        if isinstance(node, ast.Attribute):
            named(node)
        elif isinstance(node, ast.Call) and (function := named(node.func)):
            keywords = {keyword.arg: None for keyword in node.keywords if keyword.arg}
            inspect.signature(function).bind(*node.args, **keywords)
            calls += 1
    return calls


@pytest.mark.parametrize("program", ["je.plot.gone", "je.r0(s, gone=1)", "je.bootstrap()"])
def test_a_call_that_no_longer_fits_the_interface_is_caught(program):
    with pytest.raises((AttributeError, TypeError)):
        check_against_the_interface(program)


def test_released_examples_fit_todays_interface(released_pages, tmp_path):
    readers = {
        "village.toml": je.read_scenario,
        "county.toml": read_study,
        "worms.toml": je.read_process,
        "lasting.toml": je.read_compartments,
    }
    calls = parsed = 0
    for page in released_pages:
        parsed += sum(bool(parser().parse_args(command).module) for command in commands(page))
        for language, text in blocks(page):
            if language == "python":
                calls += check_against_the_interface(text)
            elif language == "toml" and (name := text.splitlines()[0].split()[-1]) in readers:
                (tmp_path / name).write_text(text, "utf-8")
                readers[name](tmp_path / name)
            elif language == "toml":
                # The tutorial adds these tables to a scenario that a study has written.
                je.read_scenario("example:kazakhstan").replace(**tomllib.loads(text))
    assert min(calls, parsed) > 15


@pytest.mark.skipif(
    "JAXECHO_RELEASED_EXAMPLES" not in os.environ, reason="set JAXECHO_RELEASED_EXAMPLES=1"
)
def test_released_examples_run(released_pages, run, optimised, monkeypatch):
    for page in released_pages:
        (folder := page.with_suffix("")).mkdir()
        monkeypatch.chdir(folder)
        follow(page, run)


def test_the_manuals_study_of_records_can_be_read(tmp_path):
    (tmp_path / "study.toml").write_text(dict(blocks(ROOT / "docs/records.md"))["toml"], "utf-8")
    assert "tests.dog.sensitivity" in read_study(tmp_path / "study.toml").description.priors


def test_the_manuals_study_of_people_can_be_read(tmp_path):
    (tmp_path / "study.toml").write_text(dict(blocks(ROOT / "docs/people.md"))["toml"], "utf-8")
    assert "people.screening_factor" in read_study(tmp_path / "study.toml").description.priors


def test_the_manual_gives_the_default_priors_of_tests():
    page = (ROOT / "docs/records.md").read_text("utf-8")
    laws = [law for table in defaults.TESTS.values() for law in table.values()]
    assert [law for law in laws if law not in page] == []


def test_the_starter_is_the_demo(run):
    run("init", "here")
    starter, demo = read_study("here/study.toml"), read_study("example:district")
    assert scenario_toml(starter.scenario) == scenario_toml(demo.scenario)
    for host, survey in starter.surveys.items():
        assert (survey._digest, is_synthetic(survey)) == (demo.surveys[host]._digest, True)
    assert "exists already" in run("init", "here", status=2).err


@pytest.mark.slow
def test_the_tutorial_gives_the_readmes_answer_in_a_sound_report(run, optimised):
    printed = follow(TUTORIAL, run)[0] + run("study", "example:rio_negro", "--out", "rio_negro").out
    # Other processors round differently, which changes single runs, so numbers need only be close.
    for sentence in re.split(r"(?<=\.)\n+", dict(blocks(PAGES[0]))["text"].strip()):
        said = re.findall(NUMBER, sentence)
        pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, flat(sentence))))
        matches = [match.groups() for match in re.finditer(pattern, flat(printed))]
        lowest, highest = np.array([as_numbers(said)] * 2)
        if "2035" in sentence:
            spread = re.search("Other seeds.*", PAGES[0].read_text("utf-8"))
            ends = np.reshape(as_numbers(re.findall(NUMBER, spread[0])), (3, 2))
            lowest[[2, 3, 5]], highest[[2, 3, 5]] = ends.T
        numbers = np.reshape(list(map(as_numbers, matches)), (-1, len(said)))
        is_close = (0.88 * lowest <= numbers) & (numbers <= 1.12 * highest)
        assert is_close.all(axis=1).any(), (sentence, matches)
    results = Path("district/results")
    saved = je.load(results / "results.json")
    assert saved["plan"]["reached"]
    assert [len(saved["plan"][key]) for key in ("stress", "surveillance")] == [6, 3]
    assert all(own["people"] for own in (saved["plan"], *saved["programmes"]))
    # Each host's evidence has its own verdict and its own key to a table, in the same words.
    # The director's page stands by itself, so it repeats the notes.
    page = re.sub(
        r"<section.*</section>|<h2>Evidence.*(?=<h2>Caveats)",
        "",
        (results / "report.html").read_text("utf-8"),
        flags=re.S,
    )
    paragraphs = re.findall(r"<(?:p|li|dd)>([^<]{50,})", page)
    assert len(paragraphs) == len(set(paragraphs))
    again = run(
        "simulate",
        results / "scenario.toml",
        "--draws",
        results / "draws.csv",
        "--replicates",
        100,
        "--json",
    )
    Path("again.json").write_text(again.out)
    assert [p["elimination"] for p in je.load("again.json")["programmes"]] == [
        p["elimination"] for p in saved["programmes"]
    ]
    assert_sound_in_a_browser(results, Path("county/results"), Path("rio_negro"))


def test_reports_of_a_good_fit_and_a_boundary_fit_in_a_browser(run):
    Path("even.csv").write_text("age,count,<b>x</b>\n" + "1,1,a\n1,2,a\n2,3,a\n" * 15)
    run("fit", "even.csv", "--model", "MP/1", "--bootstrap", 50, "--out", "boundary")
    run(
        "fit",
        "example:sheep",
        "--model",
        "MP/1",
        "--model",
        "P/1",
        "--tests",
        "--bootstrap",
        50,
        "--out",
        "good",
    )
    assert "has become P/1" in Path("boundary/report.html").read_text("utf-8").partition("<h2>")[0]
    assert_sound_in_a_browser(Path("good"), Path("boundary"))


CLIPPED = """() => [...document.querySelectorAll("html, table, td, th, img")].filter(e =>
    e.getBoundingClientRect().right > innerWidth || e.scrollWidth > e.clientWidth + 1
    || e.naturalWidth === 0).map(e => e.outerHTML.slice(0, 80))"""


def assert_sound_in_a_browser(*folders):
    playwright = pytest.importorskip("playwright.sync_api")
    names = "chromium", "chromium-browser", "google-chrome"
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("there is no Chromium")
    with playwright.sync_playwright() as driver:
        browser, faults = driver.chromium.launch(executable_path=program), []
        page = browser.new_page(offline=True)
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
        for folder in folders:
            page.goto((folder / "report.html").resolve().as_uri())
            assert page.locator("table").count() >= 2 <= page.locator("img").count()
            for width in (1200, 760, 360):
                page.set_viewport_size({"width": width, "height": 800})
                faults += page.evaluate(CLIPPED)
        browser.close()
    assert faults == []
