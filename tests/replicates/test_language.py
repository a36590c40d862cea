"""Progress, errors and the names of stresses, in another language."""

import pytest

import jaxecho as je
from jaxecho.messages import Message, speaking, translated
from jaxecho.planning.stress import stresses
from jaxecho.replicates.progress import say, tell
from jaxecho.replicates.runner import run_replicates
from jaxecho.replicates.threads import in_threads
from tests.messages.made_up import MADE_UP, bare_words

TEXT = Message("common.no_programme")


def draws(purpose):
    def task(streams):
        return {"stream": streams.counters()}

    options = {"inputs": [], "replicates": 4, "seed": 0, "chunk": 2, "progress": True}
    return run_replicates(task, purpose=purpose, **options)["stream"].tolist()


@pytest.mark.parametrize("purpose", ["bootstrap", "goodness of fit", "SIMEX", "simulation"])
def test_a_bar_is_translated_and_its_draws_are_not(purpose, capsys):
    in_english = draws(purpose)
    assert capsys.readouterr().err == f"{purpose} ...\n"
    with speaking(MADE_UP):
        assert draws(purpose) == in_english
    assert not bare_words(capsys.readouterr().err)


def test_worker_threads_speak_the_callers_language(capsys):
    with speaking(MADE_UP), je.running(devices=2):
        list(in_threads(lambda show: show(TEXT), [say, tell]))
    printed = capsys.readouterr().err
    assert printed.count("\n") == 2 and not bare_words(printed)


def test_default_stresses_and_the_extinction_laws_notes_are_translated():
    chain = je.read_process("example:dog_sheep")
    names = [stress.name for stress in stresses(je.read_scenario("example:kazakhstan_control"))]
    with speaking(MADE_UP):
        for text in (*names, *chain._caveats(), je.extinction_law(chain).statement):
            assert not bare_words(translated(text))
