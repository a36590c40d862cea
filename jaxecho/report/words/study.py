"""The words of a study."""

import dataclasses

from jaxecho.messages import with_interval
from jaxecho.report.words import conditioning, plan, programmes, records
from jaxecho.report.words import update as updates
from jaxecho.study.pipeline import Study
from jaxecho.summary import Section, describe, sections, unsaid


def answer(study: Study) -> list[str]:
    planned = [] if study.plan is None else plan.answer(study.plan)
    outcomes = [programmes.outcome(*each) for each in study.programmes.outcomes.items()]
    if study.calibration is not None:
        verdict, *state = records.answer(study.calibration)
        since = [updates.REUSED] if study._is_reused else []
        since += updates.answer(update, study.calibration) if (update := study._update) else []
        doubts = [] if planned else conditioning.warnings(study.programmes.baseline)
        return [verdict, *planned, *outcomes, *doubts, *since, *state]
    sheep, dogs = (study.fits[host].survey for host in ("sheep", "dogs"))
    sentences = (
        f"The surveys found {dogs.infected / dogs.hosts:.0%} of dogs and "
        f"{sheep.infected / sheep.hosts:.0%} of sheep infected. The reproduction number R₀ is "
        f"{with_interval(study.r0)}; the parasite persists while it is above 1."
    )
    return [*planned, *outcomes, sentences]


def changes(study: Study) -> list[Section]:
    update, fit = study._update, study.calibration
    return [updates.section(update, fit)] if update and fit else []


@describe.register
def _(study: Study) -> list[Section]:
    fits = [
        dataclasses.replace(section, heading=f"{subject.capitalize()}, {section.heading}")
        for subject, of_subject in study._evidence.items()
        for section in sections(of_subject.bootstrap)
    ]
    planned = [] if study.plan is None else plan.details(study.plan)
    ending = Section(study.title, [*answer(study), *study.scenario.notes, *study._assumptions])
    fitted = [] if study.calibration is None else [*sections(study.calibration)]
    fitted += changes(study)
    evidence = *fitted, *fits, *programmes.side_by_side(study.programmes), *planned
    return [*unsaid(evidence, set(study.scenario.notes)), ending]
