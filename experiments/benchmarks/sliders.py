"""Time the page's answer to a slider for Río Negro, and set it beside the engine's.

Usage: python sliders.py [PICTURE]

It needs the extras `app` and `browser`, and Chromium. A time runs from a slider's move to the
frame that shows its answer. The people are made up. PICTURE gets the manual's picture of the page.
"""

import random
import shutil
import socket
import statistics
import sys
import tempfile
import threading
from pathlib import Path

import jax
import numpy as np
import uvicorn
from harness import seconds
from playwright.sync_api import sync_playwright

import jaxecho as je
from jaxecho.app import forecasts, sliders
from jaxecho.app.folder import StudyFolder
from jaxecho.app.runs import Jobs
from jaxecho.app.server import application
from jaxecho.app.visit import Visit

sys.path.append(str(Path(__file__).parents[1]))
from manual_tables import VALIDATION, write_table

MOVES, PROGRAMMES, RUNS, WAIT = 40, 12, 400, 900_000
PEOPLE = {"people.population": "5000", "people.incidence": "20", "people.delay": "10"}
STRONG = {"dose-dogs.every": 1, "dose-dogs.coverage": 90, "dose-dogs.unreached": 0}
STRONG |= {"dose-dogs.years": 12, "vaccinate-lambs.coverage": 85}
MOVE = """async ([name, value]) => {
    const slider = document.getElementById(name), forecast = document.getElementById("forecast");
    const began = performance.now();
    slider.value = value;
    slider.dispatchEvent(new Event("input"));
    while (forecast.ariaBusy === "true") await new Promise(requestAnimationFrame);
    return (performance.now() - began) / 1000;
}"""


def somewhere(generator: random.Random) -> dict[str, float]:
    """Places of the sliders, among programmes that have some hope."""
    return {
        "dose-dogs.every": generator.choice([1, 1, 1.5, 2, 3]),
        "dose-dogs.coverage": generator.randint(70, 95),
        "dose-dogs.unreached": generator.choice([0, 0, 3, 6]),
        "dose-dogs.years": generator.randint(8, 20),
        "vaccinate-lambs.coverage": generator.choice([0, 60, 80, 90]),
        "vaccinate-lambs.years": generator.randint(5, 20),
    }


def time_sliders(page, picture: str | None) -> float:
    page.goto("/")
    page.click("[value='example:rio_negro']")
    page.goto("/en/fit")
    page.click("[value=fit]")
    page.wait_for_selector("#verdict")
    ready = "#forecast[aria-busy=false] table"
    first = seconds(lambda: (page.goto("/en/programmes"), page.wait_for_selector(ready)))
    for name, text in PEOPLE.items():
        page.fill(f"[name='{name}']", text)
    with page.expect_navigation():
        page.keyboard.press("Enter")
    page.wait_for_selector(ready)
    compiled, generator = [], random.Random(0)
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event) if "compile" in event else None
    )
    moves = [generator.choice(list(somewhere(generator).items())) for _ in range(MOVES)]
    times = [page.evaluate(MOVE, move) for move in moves]
    print(f"the first forecast, which compiles: {first:.0f} s")
    print(f"a move: median {statistics.median(times):.2f} s, slowest {max(times):.2f} s")
    print(f"traced or compiled in {MOVES} moves: {len(compiled)}", flush=True)
    if picture:
        for move in STRONG.items():
            page.evaluate(MOVE, move)
        page.evaluate("scrollTo(0, 0)")
        page.screenshot(path=picture)
    return statistics.median(times)


def against_the_engine(folder: Path, slider_seconds: float) -> None:
    comparison = forecasts.comparison_of(Visit(StudyFolder(folder), Jobs(), "en", {}))
    fit, generator = comparison.fit, random.Random(1)
    places = [somewhere(generator) for _ in range(PROGRAMMES)]
    controls = [sliders.control_of(sliders.sliders(fit.scenario, p), fit.scenario) for p in places]
    tables = [{"name": str(n), "control": control} for n, control in enumerate(controls)]
    scenario, outcomes = comparison.scenario.replace(programme=tables), {}
    options = {"draws": fit.draws, "replicates": RUNS}
    je.simulate(comparison.scenario, draws=fit.draws, replicates=32)
    took = seconds(lambda: outcomes.update(je.compare_programmes(scenario, **options).outcomes))
    took /= len(outcomes)
    print(f"the engine, {RUNS} runs: {took:.1f} s a programme, {took / slider_seconds:.0f} times")
    gaps = []
    for table in tables:
        quick, runs = comparison.forecast(scenario.under(table["name"])), outcomes[table["name"]]
        gaps.append(
            [
                quick.chance - runs.simulation.elimination.probability,
                quick.dogs.mean[-1] - runs.final_dog_prevalence,
                quick.cases.mean.sum() / runs.people.cases.estimate - 1,
                quick.cost / runs.cost - 1,
            ]
        )
    chance, dogs, cases, cost = np.transpose(gaps)
    rows = {
        "chance of elimination": f"{chance.min():+.2f} to {chance.max():+.2f}",
        "share of dogs infected after 20 years": f"within {np.abs(dogs).max():.2f}",
        "cases in people": f"within {np.abs(cases).max():.0%}",
        "cost": f"within {np.abs(cost).max():.1%}",
    }
    write_table(VALIDATION, "sliders", ("quantity", "forecast less simulation"), rows.items())


if __name__ == "__main__":
    je.use_cache()
    with tempfile.TemporaryDirectory() as name, sync_playwright() as driver:
        listener = socket.create_server(("127.0.0.1", 0))
        port = listener.getsockname()[1]
        server = uvicorn.Server(uvicorn.Config(application(Path(name), port), log_level="error"))
        threading.Thread(target=server.run, args=[[listener]], daemon=True).start()
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        size = {"width": 1200, "height": 740}
        tab = browser.new_page(base_url=f"http://127.0.0.1:{port}", viewport=size)
        tab.set_default_timeout(WAIT)
        against_the_engine(Path(name), time_sliders(tab, next(iter(sys.argv[1:]), None)))
