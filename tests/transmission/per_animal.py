"""The life cycle animal by animal, as the 2011 paper tells it, sharing no code with the engine.

It reads a scenario's plain tables. Events fall at random moments within a step, and rounds must
fall between steps. Livestock meet the pasture's mean over a step's two ends.
"""

import numpy as np
from scipy import stats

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

    def keep(self, survives):
        self.dog, self.moment, self.worms = (
            self.dog[survives],
            self.moment[survives],
            self.worms[survives],
        )

    def live_through(self, time, step, meals):
        rng, law, end = self.rng, self.law, time + step
        dogs = rng.choice(self.access.size, meals, p=self.access / self.access.sum())
        sizes = rng.lognormal(law["log_mean"], law["log_sd"], meals)
        worms = rng.poisson(sizes) if law["model"] != "CS" else np.ceil(sizes).astype(int)
        self.dog, self.worms = np.append(self.dog, dogs), np.append(self.worms, worms)
        self.moment = np.append(self.moment, time + step * rng.random(meals))
        if law["model"] == "PT":
            elapsed = np.minimum(end - self.moment, step)
            self.worms = rng.binomial(self.worms, np.exp(-law["decay"] * elapsed))
        elif law["model"] == "GL":
            lives = stats.gamma(law["stages"], scale=1 / (law["stages"] * law["decay"]))
            before, after = (lives.logsf(np.maximum(t - self.moment, 0)) for t in (time, end))
            self.worms = rng.binomial(self.worms, np.exp(after - before))
        else:
            self.worms = self.worms * (end - self.moment < law["duration"])
        last_death = end - rng.exponential(self.lifespan)
        self.keep((self.worms > 0) & (last_death[self.dog] < np.maximum(self.moment, time)))

    def treat(self, measure, time):
        every = measure.get("every", 1.0)
        rounds = (time - measure.get("start", 0)) / every
        if in_force(measure, time) and abs(rounds - round(rounds)) < 1e-6:
            if measure["kind"] == "remove-dogs":
                chance = measure["share"] * every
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
        self.tables = tables
        self.response, self.ripeness = rng.random((2, size))
        self.held, self.fertile = np.zeros((2, size), int)
        lived = (self.age + 0.5) * self.step
        for part in np.arange(20):
            cysts = self.new_cysts(self.contact * past * lived / 20)
            self.swallow(cysts, lived * (part + rng.random(size)) / 20)

    def measures(self, kind):
        return [measure for measure in self.control if measure["kind"] == kind]

    def lifespans(self, weights, size):
        ages = self.rng.choice(self.ages, size, p=weights / weights.sum())
        return np.round(ages / self.step).astype(int)

    def new_cysts(self, exposures):
        clumps, law = self.rng.poisson(exposures), self.law
        sizes = np.zeros(clumps.sum(), int)
        if law.get("clumps") == "log":
            sizes = self.rng.logseries(law["clump_share"], sizes.size)
        while (empty := sizes == 0).any():
            means = self.rng.gamma(law["clump_shape"], law["clump_scale"], empty.sum())
            sizes[empty] = self.rng.poisson(means)
        return np.bincount(np.arange(clumps.size).repeat(clumps), sizes, clumps.size).astype(int)

    def fertile_share(self, age):
        a, b = self.cysts["onset"], self.cysts["growth"]
        lag = np.log1p(b / a * np.exp(-(a + b) * age)) - np.log1p(b / a)
        return self.cysts["plateau"] * (1 + lag / (b * age))

    def swallow(self, cysts, age):
        """Which of them will be fertile at slaughter is settled now."""
        life, law = self.life * self.step, self.cysts
        chance = self.fertile_share(life)
        if law.get("clock") == "cyst":
            a, b = law["onset"], law["growth"]
            unripe = np.exp(-(a + b) * np.maximum(life - age, 0))
            chance = law["plateau"] * (1 - unripe) / (1 + b / a * unripe)
        hosts = law.get("hosts", 1)
        self.held += cysts
        self.fertile += self.rng.binomial(cysts, (self.ripeness < hosts) * chance / hosts)

    def offal_trend(self, time):
        factor = 1.0
        if drift := self.tables.get("drift"):
            logs = np.log([1, *drift["factors"]])
            knots = drift["start"] + drift["every"] * np.arange(logs.size)
            factor = np.exp(np.interp(time, knots, logs))
        habits, unchanged = self.tables.get("habits"), 1.0
        for measure in self.tables["control"] if habits else ():
            start, stop = measure.get("start", 0), measure.get("stop", np.inf)
            years = np.clip(time, start, stop) - start
            taken_up = 1 - np.exp(-measure["coverage"] * years / habits["onset"])
            unchanged *= 1 - taken_up * np.exp(-max(time - stop, 0) / habits["lasts"])
        return factor * (1 - habits["share"] * (1 - unchanged)) if habits else factor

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
            is_whole = self.response < vaccine.get("complete", 0)
            efficacy = np.where(is_whole, 1, vaccine.get("efficacy", 0.97))
            protection = np.maximum(protection, has * efficacy)
        cysts = self.rng.binomial(self.new_cysts(self.contact * exposure), 1 - protection)
        self.swallow(cysts, age)

    def turn_over(self, time, contamination):
        """Up to the middle of the step. Gives each carcass's meals; and infected and all killed."""
        rng, law, middle = self.rng, self.law, time + self.step / 2
        self.graze(time, contamination * self.step / 2)
        is_due = self.age + 1 == self.life
        culls = [m["age"] for m in self.measures("cull-sheep") if in_force(m, middle)]
        self.gone = is_due | ((self.age + 1) * self.step > min(culls, default=np.inf) - 1e-9)
        infective = np.count_nonzero(self.fertile[is_due])
        self.lost_a_cyst = self.held[self.gone].any()
        for imports in self.measures("import-sheep"):
            bought = rng.poisson(imports["number"] * self.step * in_force(imports, middle))
            infective += rng.binomial(bought, imports.get("infective", 0.2))
            self.lost_a_cyst |= bought > 0
        disposed = [m["share"] for m in self.measures("dispose-offal") if in_force(m, middle)]
        fed = law.get("carcass_factor", 1) * self.offal_trend(middle)
        whole, part = divmod(fed * np.prod(1 - np.array(disposed)), 1)
        counts = np.count_nonzero(self.held[is_due]), is_due.sum()
        return int(whole) + (rng.random(infective) < part), counts

    def finish_step(self, time, exposure):
        gone, law = self.gone, self.law
        self.life[gone], self.age[gone] = self.lifespans(self.shares, gone.sum()), -1
        self.contact[gone] = self.rng.gamma(law["contact_shape"], law["contact_scale"], gone.sum())
        for level in (self.reach, self.response, self.ripeness):
            level[gone] = self.rng.random(gone.sum())
        self.held[gone] = self.fertile[gone] = 0
        self.graze(time, exposure)
        self.age += 1


class Place:
    def __init__(self, rng, tables, place_table, past):
        laws = {"sheep": tables["sheep"]} | {herd["name"]: herd for herd in tables.get("herd", ())}
        control = [
            here(m, place_table["name"])
            for m in tables["control"]
            if reaches(m, place_table["name"])
        ]
        dogs = tables["dogs"] | {"count": place_table.get("dogs", tables["dogs"].get("count"))}
        self.tables, self.herds = tables | {"control": control, "dogs": dogs}, {}
        for name, law in laws.items():
            factor = law.get("carcass_factor", 1) * place_table.get("offal", 1)
            law = law | {"count": place_table.get(name, law.get("count")), "carcass_factor": factor}
            self.herds[name] = Herd(rng, name, law, self.tables, past)
        self.dogs, self.pasture, self.last = Dogs(rng, self.tables), past, -np.inf
        laws = [herd.law for herd in self.herds.values()]
        contacts = sum(law["count"] * law["contact_shape"] * law["contact_scale"] for law in laws)
        self.eggs_infect = tables.get("eggs", {}).get("lifetime", 0) * contacts

    def finish_step(self, time, step):
        """Whether it is free at the end."""
        if any(herd.lost_a_cyst for herd in self.herds.values()):
            self.last = max(self.last, time + step / 2)
        if is_held := self.dogs.dog.size or any(herd.held.any() for herd in self.herds.values()):
            self.last = time + 1.5 * step
        if has_eggs := self.eggs_infect * self.pasture >= 1:
            self.last = max(self.last, time + step)
        return not (is_held or has_eggs)


def reaches(measure, place):
    shares = [value for value in measure.values() if isinstance(value, dict)]
    return place in measure.get("places", shares[0] if shares else [place])


def here(measure, place):
    return {
        key: value[place] if isinstance(value, dict) else value for key, value in measure.items()
    }


def prevalences(places, tables):
    infected = np.concatenate([place.dogs.holding() for place in places])
    group = np.concatenate([place.dogs.group for place in places])
    row = {"dog_prevalence": infected.mean()}
    for table in tables.get("dog_group", ()):
        row[f"dog_prevalence[{table['name']}]"] = infected[group == table["name"]].mean()
    for name in places[0].herds:
        held = np.concatenate([place.herds[name].held for place in places])
        row["sheep_prevalence" if name == "sheep" else f"prevalence[{name}]"] = np.mean(held > 0)
    return row


def run(rng, tables, watch=lambda time, places: None):
    """Each series at the end of each step, and each place's last time with a parasite."""
    step, years, past = (tables["run"][key] for key in ("step", "years", "initial_dog_prevalence"))
    places = [Place(rng, tables, table, past) for table in tables.get("place", [{"name": ""}])]
    lifetime, rows = tables.get("eggs", {}).get("lifetime", 0), []
    roaming, trade = (tables.get("links", {}).get(key, 0) for key in ("roaming", "trade"))
    dogs = np.array([place.dogs.rank.size for place in places])

    def grazed(time):
        shedding = np.array([place.dogs.shedding(time) for place in places])
        return (1 - roaming) * shedding + roaming * shedding @ dogs / dogs.sum()

    for k in range(-round(LEAD_IN / step), round(years / step)):
        time, meals, slaughtered = k * step, np.zeros(dogs.size, int), np.zeros(2)
        for place in places:
            for measure in place.tables["control"]:
                if measure["kind"] in ("dose-dogs", "remove-dogs"):
                    place.dogs.treat(measure, time)
        shedding = np.full(dogs.size, past) if k < 0 else grazed(time)
        for n, place in enumerate(places):
            for name, herd in place.herds.items():
                carcasses, counts = herd.turn_over(time, place.pasture if lifetime else shedding[n])
                slaughtered += counts if name == "sheep" else 0
                for dogs_fed in carcasses:
                    is_traded = rng.random() < trade
                    meals[rng.choice(dogs.size, p=dogs / dogs.sum()) if is_traded else n] += (
                        dogs_fed
                    )
        for place, infections in zip(places, meals, strict=True):
            place.dogs.live_through(time, step, infections)
        for place, before, after in zip(
            places, shedding, shedding if k < 0 else grazed(time + step), strict=True
        ):
            if lifetime:
                mean = (before + after) / 2
                after = place.pasture = mean + (place.pasture - mean) * np.exp(-step / lifetime)
            for herd in place.herds.values():
                herd.finish_step(time, after * step / 2)
        row = prevalences(places, tables) | dict(
            zip(("found", "slaughtered"), slaughtered, strict=True)
        )
        row["free"] = [place.finish_step(time, step) for place in places]
        row["dogs"] = [place.dogs.holding().mean() for place in places]
        row["sheep"] = [np.mean(place.herds["sheep"].held > 0) for place in places]
        rows.append(row)
        watch(time + step, places)
    last = [np.inf if rng.poisson(p.eggs_infect * p.pasture) else p.last for p in places]
    reported = rows[round(LEAD_IN / step) :]
    return {name: np.array([row[name] for row in reported]) for name in reported[0]}, np.array(last)
