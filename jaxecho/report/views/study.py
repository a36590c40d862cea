"""A whole study: its fits, its programmes and its plan."""

from collections.abc import Iterable, Sequence

from jaxecho.messages import Message, with_interval
from jaxecho.notes import ROUGH, marked
from jaxecho.report.sections import Section, unsaid
from jaxecho.report.topics import conditioning, update
from jaxecho.report.topics.series import host_name
from jaxecho.report.view import Chapter, JsonDraft, Outline, Tables, View, json_draft, view_of
from jaxecho.report.views.equilibrium import equilibrium_json
from jaxecho.report.views.plan import PlanView
from jaxecho.report.views.programme_comparison import ProgrammeComparisonView
from jaxecho.report.views.records_fit import RecordsFitView
from jaxecho.report.views.scenario import add_scenario
from jaxecho.storage.documents import fields
from jaxecho.study.pipeline import Study
from jaxecho.transmission.solvers.equilibrium import equilibrium


class StudyView(View[Study]):
    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.programmes = ProgrammeComparisonView(study.programmes)
        self.plan = PlanView(study.plan) if study.plan else None
        self.calibration = RecordsFitView(study.calibration) if study.calibration else None
        self.ranking = view_of(study.survey_ranking)

    def sections(self) -> list[Section]:
        study = self.result
        evidence = [*(self.calibration.sections() if self.calibration else ()), *self._changes()]
        for subject, of_subject in study._evidence.items():
            name = host_name(subject)
            for section in view_of(of_subject.bootstrap).sections():
                heading = Message("study_report.of_subject", subject=name, heading=section.heading)
                evidence.append(Section(heading, section.parts))
        evidence += [*self.programmes.side_by_side(), *(self.plan.details() if self.plan else ())]
        evidence += self.ranking.sections()
        ending = Section(study.title, [*self.answer(), *study.scenario.notes, *study._assumptions])
        return [*unsaid(evidence, set(study.scenario.notes)), ending]

    def _changes(self) -> list[Section]:
        changes, fit = self.result._update, self.result.calibration
        return [update.section(changes, fit)] if changes and fit else []

    def answer(self) -> list[str]:
        study = self.result
        forecasts = [*(self.plan.answer() if self.plan else ()), *self.programmes.answer()]
        if self.calibration is None:
            dogs, sheep = (study.fits[host].survey for host in ("dogs", "sheep"))
            shares = {"dogs": dogs.infected / dogs.hosts, "sheep": sheep.infected / sheep.hosts}
            surveys = Message("study_report.surveys", **shares, r0=with_interval(study.r0))
            return [*forecasts, surveys]
        if self.plan is None:
            forecasts += conditioning.warnings(study.programmes.baseline)
        if study._is_reused:
            forecasts.append(Message("update_report.reused"))
        if study._update:
            forecasts += update.answer(study._update, self.calibration.result)
        verdict, *state = self.calibration.conclusions()
        return [verdict, *forecasts, *state, *self.ranking.answer()]

    def warnings(self) -> Iterable[str]:
        return self.result.scenario.notes

    def tables(self) -> Tables:
        study = self.result
        forecasts = self.programmes.tables() | view_of(study.plan).tables() | self.ranking.tables()
        return forecasts | {"draws": study.draws} | view_of(study.calibration).tables()

    def add_to(self, draft: JsonDraft) -> None:
        study = self.result
        surveys = {
            subject: {"model": study.fits[subject].name}
            | json_draft([evidence.fit.survey, *evidence.results]).body
            for subject, evidence in study._evidence.items()
        }
        body = {
            **fields(study, "title warnings r0"),
            "assumptions": study._assumptions,
            "surveys": surveys,
            "calibration": self.calibration and self.calibration.json(),
            "quick": bool(marked(study.scenario.notes, ROUGH)),
            "fit_used_again": study._is_reused,
            "update": study._update
            and study.calibration
            and update.json(study._update, study.calibration),
            "equilibrium": equilibrium_json(equilibrium(study.scenario)),
            "programmes": self.programmes.json(),
            "plan": self.plan and self.plan.json(),
        }
        add_scenario(draft, study.scenario, body)
        self.ranking.add_to(draft)

    def outline(self, title: str, results: Sequence[object]) -> Outline:
        study = self.result
        fitted = []
        if (fit := study.calibration) is not None:
            people = [described.records] if (described := fit._description.people) else []
            fitted.append(Chapter(Message("study_report.fit"), [fit, fit.records, *people]))
        if changes := self._changes():
            fitted.append(Chapter(Message("study_report.update"), sections=changes))
        programmes = Chapter(Message("study_report.programmes"), [study.programmes])
        surveys = []
        for subject, evidence in study._evidence.items():
            heading = Message("study_report.evidence", subject=host_name(subject))
            surveys.append(Chapter(heading, evidence.results, subject=subject))
        plan = [self.plan.chapter()] if self.plan else []
        ranked = [study.survey_ranking] if study.survey_ranking else []
        ranking = [Chapter(Message("advice.chapter"), ranked)] if ranked else []
        findings = (
            *study._assumptions,
            *(self.calibration.conclusions() if self.calibration else ()),
        )
        # Methods are given in the order of the work, and chapters in the order of interest.
        in_order_of_work = *fitted, *surveys, programmes, *plan, *ranking
        exact_counts = [Message("study_report.exact_counts")] if surveys else []
        calibration = [] if fitted else [Message("study_report.method")]
        return Outline(
            study.title,
            leading=[study],
            chapters=[*plan, *ranking, *fitted, programmes, *surveys],
            closing=[result for chapter in in_order_of_work for result in chapter.results],
            brief=self.plan.opening(study.programmes, findings) if self.plan else None,
            first_caveats=[*study._assumptions, *exact_counts],
            last_methods=calibration,
            further_sheets={"draws.csv": study.draws},
        )
