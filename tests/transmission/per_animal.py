"""The life cycle animal by animal, as the 2011 paper tells it, sharing no code with the engine.

It reads a scenario's plain tables. Events fall at random moments within a step, and rounds must
fall between steps. Livestock meet the pasture's mean over a step's two ends.
"""

import numpy as np

LEAD_IN = 3.0


def in_force(measure, time):
    return measure.get("start", 0) - 1e-9 <= time <= measure.get("stop", np.inf) + 1e-9


class Dogs:
    """Every infection is kept apart, with its dog, its moment and its worms."""

    def __init__(self, rng, tables):
        self.rng, self.law = rng, tables["dogs"]
        groups = tables.get("dog_group") or [{"name": "", "share": 1}]
        sizes = [round(group["share"] * self.law["count"]) for group in groups]
        self.group = np.repeat([group["name"] for group in groups], sizes)
        self.access = np.repeat([group.get("access", 1.0) for group in groups], sizes)
        lives = [group.get("mean_lifespan", self.law["mean_lifespan"]) for group in groups]
        self.lifespan = np.repeat(lives, sizes)
        self.rank = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes])
        self.dog, self.moment, self.worms = np.zeros(0, int), np.zeros(0), np.zeros(0, int)

    def keep(self, kept):
        self.dog, self.moment, self.worms = self.dog[kept], self.moment[kept], self.worms[kept]

    def live_through(self, time, step, meals):
        rng, law, end = self.rng, self.law, time + step
        dogs = rng.choice(self.access.size, meals, p=self.access / self.access.sum())
        sizes = rng.lognormal(law["log_mean"], law["log_sd"], meals)
        worms = rng.poisson(sizes) if law["model"] == "PT" else np.ceil(sizes).astype(int)
        self.dog, self.worms = np.append(self.dog, dogs), np.append(self.worms, worms)
        self.moment = np.append(self.moment, time + step * rng.random(meals))
        if law["model"] == "PT":
            elapsed = np.minimum(end - self.moment, step)
            self.worms = rng.binomial(self.worms, np.exp(-law["decay"] * elapsed))
        else:
            self.worms = self.worms * (end - self.moment < law["duration"])
        last_death = end - rng.exponential(self.lifespan)
        self.keep((self.worms > 0) & (last_death[self.dog] < np.maximum(self.moment, time)))

    def treat(self, measure, time):
        every = measure.get("every", 1.0)
        rounds = (time - measure.get("start", 0)) / every
        if in_force(measure, time) and abs(rounds - round(rounds)) < 1e-6:
            if measure["kind"] == "remove-dogs":
                chance = 1 - (1 - measure["share"]) ** every
            else:
                chance = measure["coverage"] * measure.get("efficacy", 1)
            hit = self.rng.random(self.rank.size) < chance
            hit &= self.rank > measure.get("unreached", 0)
            hit &= np.isin(self.group, measure.get("groups", self.group))
            self.keep(~hit[self.dog])

    def holding(self, before=np.inf):
        return np.bincount(self.dog[self.moment <= before], minlength=self.rank.size) > 0

    def shedding(self, time):
        return self.holding(time - self.law.get("prepatent", 0) + 1e-9).mean()


class Herd:
    def __init__(self, rng, name, law, tables, past):
        self.rng, self.law, self.step = rng, law, tables["run"]["step"]
        self.cysts = law.get("fertility", tables["fertility"])
        self.control = [m for m in tables["control"] if name in m.get("herds", ["sheep"])]
        self.ages, weights = np.array(law["slaughter_ages"]), np.array(law["slaughter_weights"])
        self.shares, size = weights / weights.sum(), law["count"]
        self.life = self.lifespans(self.shares * self.ages, size)
        self.age = rng.integers(self.life)
        self.contact = rng.gamma(law["contact_shape"], law["contact_scale"], size)
        self.reach = rng.random(size)
        self.held = self.new_cysts(self.contact * past * (self.age + 0.5) * self.step)

    def measures(self, kind):
        return [measure for measure in self.control if measure["kind"] == kind]

    def lifespans(self, weights, size):
        ages = self.rng.choice(self.ages, size, p=weights / weights.sum())
        return np.round(ages / self.step).astype(int)

    def new_cysts(self, exposures):
        clumps, law = self.rng.poisson(exposures), self.law
        sizes = np.zeros(clumps.sum(), int)
        while (empty := sizes == 0).any():
            means = self.rng.gamma(law["clump_shape"], law["clump_scale"], empty.sum())
            sizes[empty] = self.rng.poisson(means)
        return np.bincount(np.arange(clumps.size).repeat(clumps), sizes, clumps.size).astype(int)

    def fertile_share(self, age):
        a, b = self.cysts["onset"], self.cysts["growth"]
        lag = np.log1p(b / a * np.exp(-(a + b) * age)) - np.log1p(b / a)
        return self.cysts["plateau"] * (1 + lag / (b * age))

    def graze(self, time, exposure):
        """Each new cyst is tested against the animal's protection at a random moment."""
        age = (self.age + 0.5 + self.rng.random(self.age.size)) * self.step
        born, protection = time - (self.age + 0.5) * self.step, np.zeros(age.size)
        for vaccine in self.measures("vaccinate-lambs"):
            further = vaccine.get("doses", 1) - 1
            first, begins = (
                born + vaccine["age"],
                vaccine["age"] + further * vaccine.get("interval", 0),
            )
            has = (first >= vaccine.get("start", 0)) & (first <= vaccine.get("stop", np.inf))
            has &= self.reach < vaccine["coverage"] * vaccine.get("follow_up", 1) ** further
            has &= (age >= begins) & (age < begins + vaccine.get("lasts", np.inf))
            protection = np.maximum(protection, has * vaccine.get("efficacy", 0.97))
        self.held += self.rng.binomial(self.new_cysts(self.contact * exposure), 1 - protection)

    def turn_over(self, time, contamination):
        """Up to the middle of the step. Returns dogs' meals, and infected and all slaughtered."""
        rng, law, middle = self.rng, self.law, time + self.step / 2
        self.graze(time, contamination * self.step / 2)
        is_due = self.age + 1 == self.life
        culls = [m["age"] for m in self.measures("cull-sheep") if in_force(m, middle)]
        self.gone = is_due | ((self.age + 1) * self.step > min(culls, default=np.inf) - 1e-9)
        barren = (1 - self.fertile_share(self.life[is_due] * self.step)) ** self.held[is_due]
        infective, self.lost_a_cyst = (
            np.sum(rng.random(barren.size) > barren),
            self.held[self.gone].any(),
        )
        for imports in self.measures("import-sheep"):
            bought = rng.poisson(imports["number"] * self.step * in_force(imports, middle))
            infective += rng.binomial(bought, imports.get("infective", 0.2))
            self.lost_a_cyst |= bought > 0
        kept = [m["share"] for m in self.measures("dispose-offal") if in_force(m, middle)]
        whole, part = divmod(law.get("carcass_factor", 1) * np.prod(1 - np.array(kept)), 1)
        counts = np.count_nonzero(self.held[is_due]), is_due.sum()
        return int(whole * infective + rng.binomial(infective, part)), counts

    def finish_step(self, time, exposure):
        gone, law = self.gone, self.law
        self.life[gone], self.age[gone] = self.lifespans(self.shares, gone.sum()), -1
        self.contact[gone] = self.rng.gamma(law["contact_shape"], law["contact_scale"], gone.sum())
        self.reach[gone], self.held[gone] = self.rng.random(gone.sum()), 0
        self.graze(time, exposure)
        self.age += 1


def run(rng, tables):
    """Each series at the end of each step, and the last time with a parasite."""
    step, years, past = (tables["run"][key] for key in ("step", "years", "initial_dog_prevalence"))
    laws = {"sheep": tables["sheep"]} | {herd["name"]: herd for herd in tables.get("herd", ())}
    herds = {name: Herd(rng, name, law, tables, past) for name, law in laws.items()}
    lifetime = tables.get("eggs", {}).get("lifetime", 0)
    contacts = sum(
        law["count"] * law["contact_shape"] * law["contact_scale"] for law in laws.values()
    )
    dogs, pasture, last, rows = Dogs(rng, tables), past, -np.inf, []

    for k in range(-round(LEAD_IN / step), round(years / step)):
        time = k * step
        for measure in tables["control"]:
            if measure["kind"] in ("dose-dogs", "remove-dogs"):
                dogs.treat(measure, time)
        shedding = past if k < 0 else dogs.shedding(time)
        before = pasture if lifetime else shedding
        slaughter = {name: herd.turn_over(time, before) for name, herd in herds.items()}
        dogs.live_through(time, step, sum(meals for meals, _ in slaughter.values()))
        after = past if k < 0 else dogs.shedding(time + step)
        if lifetime:
            mean = (shedding + after) / 2
            after = pasture = mean + (pasture - mean) * np.exp(-step / lifetime)
        for herd in herds.values():
            herd.finish_step(time, after * step / 2)

        if any(herd.lost_a_cyst for herd in herds.values()):
            last = max(last, time + step / 2)
        if dogs.dog.size or any(herd.held.any() for herd in herds.values()):
            last = time + 1.5 * step
        if lifetime * contacts * pasture >= 1:
            last = max(last, time + step)
        infected = dogs.holding()
        row = {
            "dog_prevalence": infected.mean(),
            "sheep_prevalence": np.mean(herds["sheep"].held > 0),
        }
        row |= dict(zip(("found", "slaughtered"), slaughter["sheep"][1], strict=True))
        for group in tables.get("dog_group", ()):
            row[f"dog_prevalence[{group['name']}]"] = infected[dogs.group == group["name"]].mean()
        for name in list(herds)[1:]:
            row[f"prevalence[{name}]"] = np.mean(herds[name].held > 0)
        rows.append(row)
    if rng.poisson(lifetime * contacts * pasture):
        last = np.inf
    kept = rows[round(LEAD_IN / step) :]
    return {name: np.array([row[name] for row in kept]) for name in kept[0]}, last
