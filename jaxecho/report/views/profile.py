"""A profile likelihood, and its interval."""

from collections.abc import Iterator, Sequence

from jaxecho.inference.checks.profile import Profile
from jaxecho.messages import Message, interval, number
from jaxecho.report.figures import Picture, picture_of
from jaxecho.report.sections import Section
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.storage.documents import fields


class ProfileView(View[Profile]):
    def sections(self) -> list[Section]:
        profile = self.result
        estimate = profile.fit._verdict.lost.get(profile.name, profile.fit.parameters[profile.name])
        ends = interval(profile.lower, profile.upper)
        summary = Message(
            "checks_report.profile_interval", estimate=number(estimate), interval=ends
        )
        heading = Message("checks_report.profile", parameter=profile.name, model=profile.fit.name)
        return [Section(heading, [summary, *profile.notes])]

    def tables(self) -> Tables:
        profile = self.result
        return {"profile": {profile.name: profile.values, "log_likelihood": profile.log_likelihood}}

    def pictures(self, beside: Sequence[object]) -> Iterator[Picture]:
        caption = Message("checks_report.profile_caption", parameter=self.result.name)
        yield picture_of(self.result, "profile", caption)

    def add_to(self, draft: JsonDraft) -> None:
        profiles = draft.by_fit[self.result.fit].setdefault("profiles", {})
        profiles[self.result.name] = fields(self.result, "lower upper notes values log_likelihood")
