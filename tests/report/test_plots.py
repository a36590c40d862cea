import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxecho as je


@pytest.fixture
def ax():
    return Figure().subplots()


def test_prevalence_shows_the_model_and_the_survey(fitted, ax):
    fit = fitted("sheep", "MP/1")
    assert je.plot.prevalence(fit, ax=ax) is ax
    ages, curve = ax.lines[0].get_data()
    shape, scale = fit.parameters.values()
    np.testing.assert_allclose(curve, 1 - (1 + scale * ages) ** -shape, atol=1e-7)
    assert ax.lines[1].get_ydata()[0] == np.mean(fit.survey.count[fit.survey.age <= 1] > 0)
    assert ax.get_title("right") == "synthetic data"


def test_burdens_show_the_law_of_the_infected(fitted, ax):
    fit = fitted("sheep", "MP/1")
    je.plot.burdens(fit, "(1, 2]", ax=ax)
    shape, scale = fit.parameters.values()
    law = stats.nbinom(shape, 1 / (1 + 2 * scale))
    counts = fit.survey.count[(fit.survey.age == 2) & (fit.survey.count > 0)]
    assert ax.patches[1].get_height() == pytest.approx(np.isin(counts, (2, 3)).mean())
    assert ax.lines[0].get_ydata()[1] == pytest.approx(law.pmf([2, 3]).sum() / law.sf(0), abs=0.02)


def test_infection_rates_need_a_mixed_model(fitted, ax):
    je.plot.infection_rates(je.published_model("MP/ztnb", country="Jordan"), labels=["$x_$"], ax=ax)
    rates, density = ax.lines[0].get_data()
    assert rates[density.argmax()] == pytest.approx((5.154 - 1) * 0.06, abs=0.005)
    ax.figure.draw_without_rendering()
    with pytest.raises(je.InputError, match="Only MP"):
        je.plot.infection_rates(fitted("sheep", "P/1"), ax=ax)


def test_cyrillic_and_kazakh_letters_have_glyphs(fitted, ax):
    label = "Жамбыл Қызылорда"
    je.plot.infection_rates(fitted("sheep", "MP/1"), labels=[label], ax=ax)
    ax.figure.draw_without_rendering()  # a missing glyph is a warning, and so an error
    assert ax.get_legend().get_texts()[0].get_text() == label
