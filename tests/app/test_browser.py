"""The page in a real browser, against the real command."""

import csv
import json
import re
import shutil
import tomllib
import zipfile

import docx
import openpyxl
import pytest

import jaxecho as je
from jaxecho.surveys import examples

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
LONG = 600_000
SPANISH = {"dog": "perro", "sheep": "ovino", "arecoline": "arecolina", "necropsy": "necropsia"}
HEADINGS = "Año,Especie,Edad,Positivos,Examinados,Prueba,Días desde la desparasitación"
MARKUP = '<img src=x onerror="alert(1)">'


@pytest.fixture(scope="module")
def browser():
    if not (program := next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)):
        pytest.skip("there is no Chromium")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def serve(browser, launch):
    """Starts the command, and gives its process and a browser's context that is pointed at it."""
    faults = []

    def start():
        words = "-m", "jaxecho", "serve", "study", "--port", 0, "--no-browser"
        server = launch(*words, JAX_DISABLE_MOST_OPTIMIZATIONS="0")
        address = re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
        context = browser.new_context(base_url=address)
        context.set_default_timeout(60_000)
        context.on("weberror", lambda error: faults.append(error.error))
        context.on("dialog", faults.append)
        context.on("request", lambda r: r.url.startswith(address) or faults.append(r.url))
        return server, context

    yield start
    for context in browser.contexts:
        context.close()
    assert faults == []


def drop(page, name, data):
    """As a file is dragged from the desktop."""
    transfer = page.evaluate_handle(
        """([name, bytes]) => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([new Uint8Array(bytes)], name));
            return transfer;
        }""",
        [name, list(data)],
    )
    with page.expect_navigation():
        page.dispatch_event(".drop", "drop", {"dataTransfer": transfer})


def fill(within, typed):
    for label, text in typed.items():
        within.get_by_label(label, exact=True).fill(text)


def press(page, name):
    with page.expect_navigation():
        page.get_by_text(name, exact=True).click()


def fits_a_phone(page):
    page.wait_for_load_state()
    page.set_viewport_size({"width": 360, "height": 740})
    fits = page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.set_viewport_size({"width": 1280, "height": 720})
    return fits


def spanish_workbook(path):
    lines = examples.find("rio_negro")[0].read_text("utf-8").splitlines()
    _, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    book = openpyxl.Workbook()
    book.active.append(["Programa de hidatidosis"])
    book.active.append(HEADINGS.split(","))
    for row in rows:
        book.active.append([int(c) if c.isdigit() else SPANISH.get(c, c) or None for c in row])
    book.save(path)
    return path


def figures(page, programme):
    expect(page.locator("#forecast")).to_have_attribute("aria-busy", "false", timeout=LONG)
    cells = page.locator("#forecast tr", has_text=programme).locator("[data-figure]")
    texts = {cell.get_attribute("data-figure"): cell.inner_text() for cell in cells.all()}
    return {name: float(re.sub(r"[\s%]", "", t).replace(",", ".")) for name, t in texts.items()}


def describe_rio_negro(page):
    fill(page, {"Número de perros": "300", "Número de ovinos": "8.500"})
    press(page, "Añadir: Desparasitación de perros")
    dosing = {"Tiempo entre rondas": "2", "Perros tratados por ronda": "50-80"}
    fill(page.locator("#row-1"), dosing | {"Año en que empezó": "1980"})
    press(page, "Añadir: Vacunación de corderos")
    course = {"Edad en la primera dosis": "1", "Corderos vacunados": "83", "Dosis por esquema": "2"}
    fill(
        page.locator("#row-2"), course | {"Año en que empezó": "2009", "Año en que terminó": "2017"}
    )
    assert fits_a_phone(page)
    press(page, "Guardar y seguir")


def try_programmes(page):
    prices = {"Una dosis para un perro": "0,4", "Una dosis de vacuna": "0,1"}
    people = {"Número de personas": "5000", "Casos anuales por 100.000, ahora": "20"}
    fill(page, prices | people | {"Tiempo medio de la infección al diagnóstico": "5-15"})
    press(page, "Guardar")
    as_today = figures(page, "Los controles")
    # By keyboard: monthly rounds that can reach every dog, and then more years, dogs and lambs.
    for label in ("Tiempo entre rondas", "Perros a los que nunca se llega"):
        page.get_by_role("slider", name=label).press("Home")
    for kind in ("dose-dogs", "vaccinate-lambs"):
        page.locator(f'[name="{kind}.years"]').fill("15")
    fill(page, {"Perros tratados por ronda": "90", "Corderos vacunados": "85"})
    expect(page.locator("#forecast")).to_contain_text("85% de los corderos", timeout=LONG)
    forecast = figures(page, "Los controles")
    assert forecast["chance"] > as_today["chance"] + 50
    page.get_by_label("Nombre para este programa").fill("Mensual")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert figures(page, "Mensual") == forecast
    assert (page.locator(".tag.confirmed").count(), fits_a_phone(page)) == (0, True)
    carrying_on = figures(page, "Seguir como hoy")
    press(page, "Confirmar los programas")
    expect(page.locator(".tag.confirmed")).to_have_count(3, timeout=LONG)
    confirmed = figures(page, "Mensual")
    assert forecast["cost"] == pytest.approx(confirmed["cost"], rel=0.01)
    assert forecast["chance"] == pytest.approx(confirmed["chance"], abs=25)
    assert carrying_on == pytest.approx(figures(page, "Seguir como hoy"), rel=0.4, abs=3)


def downloaded(page, label, folder):
    with page.expect_download() as download:
        page.get_by_text(label).first.click()
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


@pytest.mark.slow
def test_from_a_spanish_workbook_to_a_plan(serve, tmp_path):
    (tmp_path / "study").mkdir()
    # With fewer runs, chance alone moves the mean prevalence of dogs by a sixth.
    (tmp_path / "study/study.toml").write_text("[analysis]\nreplicates = 128")
    page = serve()[1].new_page()
    page.goto("/")
    press(page, "Español")
    with page.expect_navigation():
        page.set_input_files("[type=file]", spanish_workbook(tmp_path / "Río Negro.xlsx"))
    assert (page.locator("#understood tbody tr").count(), fits_a_phone(page)) == (10, True)
    press(page, "La tabla es correcta: seguir")
    describe_rio_negro(page)
    press(page, "Ajustar el modelo")
    expect(page.locator("#progress [role=status]")).to_contain_text("ajustando", timeout=LONG)
    page.reload()
    expect(page.locator("#verdict")).to_contain_text("con convergencia", timeout=LONG)
    assert (page.locator("figure img").count() > 0, fits_a_phone(page)) == (True, True)
    press(page, "Seguir")
    try_programmes(page)
    press(page, "Guardar y seguir")
    fill(page, {"Dosis por esquema": "2", "Tiempo entre rondas": "1"})
    fill(page.locator("#row-1"), {"Perros a los que nunca se llega": "0"})
    press(page, "Buscar el plan")
    expect(page.locator(".plans .actions")).to_contain_text("de los perros cada mes", timeout=LONG)
    assert fits_a_phone(page)

    brief = docx.Document(downloaded(page, "en Word", tmp_path))
    assert any("de los perros cada mes" in paragraph.text for paragraph in brief.paragraphs)
    assert openpyxl.load_workbook(downloaded(page, "el libro de cálculo", tmp_path)).sheetnames
    report = downloaded(page, "Descargar el informe", tmp_path).read_text("utf-8")
    text = re.sub("<style.*?</style>|<li>Heinz.*?</li>|<[^>]*>", " ", report, flags=re.DOTALL)
    assert re.findall(r"\b(?:the|of|and|programme|study)\b", text) == []
    with zipfile.ZipFile(downloaded(page, "el archivo del estudio", tmp_path)) as archive:
        archive.extractall(tmp_path / "elsewhere")
    # The command would take this study's fit as its own, so it is the same study.
    (results,) = (tmp_path / "study/runs").glob("plan-*/es")
    assert json.loads((results / "results.json").read_bytes())["fit_used_again"]
    assert (tmp_path / "elsewhere/study.toml").read_bytes() == (
        results.parent / "study.toml"
    ).read_bytes()
    records = je.read_records(tmp_path / "elsewhere/Río_Negro.xlsx")
    assert records.days_since_dosing_upper[2:4].tolist() == pytest.approx([46, 91], abs=1)


@pytest.mark.slow
def test_a_fit_can_be_cancelled_and_ends_with_a_server_that_is_killed(serve, tmp_path):
    psutil = pytest.importorskip("psutil")
    server, context = serve()
    first, second = context.new_page(), context.new_page()
    first.goto("/")
    press(first, "Hutubi County, China")
    for page in (first, second):
        page.goto("/en/fit")
    for page in (first, second):
        press(page, "Fit the model")
    (fit,) = psutil.Process(server.pid).children()
    press(first, "Cancel")
    assert not fit.is_running()
    for page in (first, second):
        expect(page.locator("main")).to_contain_text("It was cancelled")
    press(first, "Fit the model")
    expect(first.locator("#progress [role=status]")).not_to_be_empty(timeout=LONG)
    (fit,) = psutil.Process(server.pid).children()
    server.kill()
    expect(first.locator("#progress")).to_contain_text("does not answer")
    page = serve()[1].new_page()
    page.goto("/en/animals")
    expect(page.get_by_label("Number of dogs")).to_have_value("500")
    assert not fit.is_running() or fit.status() == psutil.STATUS_ZOMBIE
    assert list(tmp_path.glob("study/runs/*/*/results.json")) == []


@pytest.mark.slow
def test_a_doubtful_file_markup_in_a_name_and_two_tabs(serve, tmp_path):
    context = serve()[1]
    page = context.new_page()
    page.goto("/en/records")
    quoted = MARKUP.replace('"', '""')
    rows = f'2001,dog,"{quoted}",5,100', "9999,dog,north,7,100", "2003,dog,north,4,100"
    drop(page, "a.csv", "\n".join(["year,host,place,positive,tested", *rows]).encode())
    expect(page.locator(".marked")).to_contain_text("9999")
    for _ in range(20):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.innerText") == "Leave out rows: 3":
            break
    with page.expect_navigation():
        page.keyboard.press("Enter")
    expect(page.locator("#understood")).to_contain_text(MARKUP)
    press(page, "The table is right: go on")

    other = context.new_page()
    other.goto(page.url)
    fill(page, {"Number of dogs": "200", "Number of sheep": "900", "Title of the study": MARKUP})
    press(page, "Save")
    fill(other, {"Number of dogs": "300"})
    press(other, "Save")
    expect(other.get_by_role("alert")).to_contain_text("another tab")
    expect(other.get_by_label("Number of sheep")).to_have_value("900")
    press(other, "Save")
    tables = tomllib.loads((tmp_path / "study/study.toml").read_text("utf-8"))
    assert (tables["dogs"]["count"], tables["sheep"]["count"], tables["title"]) == (
        300,
        900,
        MARKUP,
    )

    square = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 0]]]}
    synthetic = [{"type": "Feature", "properties": {"n": "North"}, "geometry": square}]
    shapes = json.dumps({"type": "FeatureCollection", "features": synthetic})
    drop(other, "shapes.geojson", shapes.encode())
    expect(other.locator("form:has(.drop)")).to_contain_text(MARKUP)
    assert page.locator("img").count() == other.locator("img").count() == 0
