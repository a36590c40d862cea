"""Write the manual's tables of keys and the JSON Schemas, from the keys' declarations.

Usage: python key_reference.py

A page marks each table with `<!-- keys: NAME -->` and `<!-- end -->`.
"""

import dataclasses
import json
import re
from pathlib import Path

from jaxecho.calibration import defaults
from jaxecho.calibration.farms import FARM_KEYS
from jaxecho.calibration.people.description import QUANTITIES
from jaxecho.calibration.priors import read_prior
from jaxecho.messages import length_of_time
from jaxecho.settings import LARGEST
from jaxecho.study.reading import STUDY_KEYS
from jaxecho.transmission.declarations import NUMERIC_UNITS, Key, keys_of
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.measures.registry import BUILT_IN
from jaxecho.transmission.scenario.laws import CLUMP_LAW, DOG_LAW, HERD_KEYS, SHEEP_KEYS
from jaxecho.transmission.scenario.people import BEFORE_CONTROL
from jaxecho.transmission.scenario.reading import SCENARIO_KEYS
from jaxecho.transmission.scenario.reading_control import COMMON_KEYS
from jaxecho.transmission.scenario.reading_hosts import SEASONS

DOCS = Path(__file__).parents[1] / "docs"
LAWS = {choice.name: choice for choice in (DOG_LAW, CLUMP_LAW)}
LISTS = ("tables", "measures", "levers")
FORMS = {
    "flag": "true or false",
    "text": "text",
    "date": "a year",
    "dates": "a year, or a list of up to {most}",
    "ages": "`{{ from = 3, to = 6 }}`",
    "names": "a list of names",
    "file": "a file",
    "files": "a file, or a list of them",
    "season": '`"published"`, or twelve monthly factors',
    "link": "a share, a matrix or a file",
    "sentences": "a list of sentences",
    **dict.fromkeys(("table", "tests", "priors"), "a table"),
    **dict.fromkeys(LISTS, "up to {most} tables"),
}


# The manual


def markdown(headings, rows):
    lines = ["| " + " | ".join(cells) + " |" for cells in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]]).replace("  |", " |")


def numeral(number):
    return f"10^{len(str(int(number))) - 1}" if number > 1e9 else f"{number:,.10g}"


def range_in_words(key):
    low, high = numeral(key.lowest), numeral(key.highest)
    if key.highest != LARGEST:
        return f"above 0, to {high}" if key.positive else f"{low} to {high}"
    return "above 0" if key.positive else "any" if key.lowest == -LARGEST else f"{low} or more"


def values_in_words(name, key):
    if key.unit in ("law", "choice"):
        return ", ".join(f'`"{choice}"`' for choice in key.choices or LAWS[name].built_in)
    if key.unit == "tables" and key.highest == LARGEST:
        return "a list of tables"
    if key.unit not in NUMERIC_UNITS:
        return FORMS[key.unit].format(most=key.highest)
    unit = {"years": "years: ", "whole": "whole: "}.get(key.unit, "")
    return "a list; " * key.is_list + unit + range_in_words(key) + "; or a range" * key.is_range


def default_in_words(key):
    if key.absent or key.default is None:
        return key.absent
    if key.default == NEVER:
        return "never"
    if key.default in ((), "") or dataclasses.is_dataclass(key.default):
        return "none"
    if isinstance(key.default, bool | str):
        return f"`{json.dumps(key.default)}`"
    is_short = key.unit == "years" and 0 < key.default < 1 and key.default != round(key.default, 3)
    return length_of_time(key.default) if is_short else numeral(key.default)


def with_laws(prefix, keys):
    """Each key's label, name and declaration. A law is followed by every choice's parameters."""
    for name, key in keys.items():
        yield f"`{prefix}{name}`", name, key
        for law, (_, parameters) in LAWS[name].built_in.items() if key.unit == "law" else ():
            yield from ((f"`{prefix}{n}`, for {law}", n, k) for n, k in parameters.items())


def key_table(tables):
    """From the keys of several tables, by the prefix of their names."""
    rows = [
        (label, key.help, values_in_words(name, key), default_in_words(key))
        for prefix, keys in tables.items()
        for label, name, key in with_laws(prefix, keys)
    ]
    return markdown(("key", "meaning", "values", "default"), rows)


def prior_table(tables):
    rows = []
    for prefix, keys in tables.items():
        for label, _, key in with_laws(prefix, keys):
            if not key.is_fittable:
                continue
            low, high = key.fit_range or (key.lowest, key.highest)
            central = ""
            if key.prior:
                prior = read_prior(label, key.prior, low, high, True)
                central = " to ".join(numeral(float(f"{prior.at(z):.2g}")) for z in (-1.96, 1.96))
            law = key.prior or "none"
            law += f"; with counts, {key.prior_with_counts}" if key.prior_with_counts else ""
            rows.append((label, key.help, law, central, f"{numeral(low)} to {numeral(high)}"))
    return markdown(("quantity", "meaning", "default prior", "central 95%", "truncated to"), rows)


def tables_named(*names, among=SCENARIO_KEYS):
    return {
        name + (".N." if among[name].unit in LISTS else "."): among[name].keys for name in names
    }


def manual_tables():
    plan, records = SCENARIO_KEYS["plan"].keys, SCENARIO_KEYS["records"].keys
    herd = {name: key for name, key in HERD_KEYS.items() if name not in SHEEP_KEYS}
    measures = {f"{kind.kind}`: `": keys_of(kind) for kind in BUILT_IN}
    of_study = {name: key for name, key in STUDY_KEYS.items() if name not in SCENARIO_KEYS}
    quantities = {
        "": defaults.STUDY_QUANTITIES,
        **tables_named("dogs", "sheep", "fertility", "eggs", "habits", "dog_group"),
    }
    sheep = {name: key for name, key in quantities["sheep."].items() if name != "carcass_factor"}
    quantities["sheep."] = sheep | {"offtake": defaults.OFFTAKE}
    quantities["herd.N."] = {"carcass_factor": HERD_KEYS["carcass_factor"]}
    quantities |= {f"{kind.kind}`: `history.N.": keys_of(kind) for kind in BUILT_IN}
    quantities["farms."] = FARM_KEYS
    return {
        "scenario": key_table({"": SCENARIO_KEYS}),
        "hosts": key_table(tables_named("dogs", "sheep", "fertility", "run")),
        "further hosts": key_table(tables_named("eggs", "dog_group") | {"herd.N.": herd}),
        "offal": key_table(tables_named("habits", "drift")),
        "study": key_table({"": of_study} | tables_named("surveys", "analysis", among=STUDY_KEYS)),
        "programme": key_table(tables_named("programme")),
        "every measure": key_table({"": COMMON_KEYS}),
        "measures": key_table(measures),
        "places": key_table(tables_named("place", "links")),
        **{
            name: key_table({"": SCENARIO_KEYS[name].keys}) for name in ("prices", "people", "plan")
        },
        **{name: key_table({"": plan[name].keys}) for name in ("stress", "surveillance")},
        "records": key_table({"": records} | tables_named("tests", "rows", among=records)),
        "possible survey": key_table({"": STUDY_KEYS["possible_survey"].keys}),
        "tests": key_table({"": defaults.ACCURACY}),
        "farms": key_table({"": FARM_KEYS}),
        "priors": prior_table(quantities),
        "priors of people": prior_table({"people.": QUANTITIES}),
        "priors of places": prior_table({"place_sd.": defaults.PLACE_SD}),
    }


# The schemas

TEXT = {"type": "string"}
TIME = {"type": "string", "pattern": r"^[^(]*\d[^(]*$"}
PRIOR = {"type": "string", "pattern": r"^\s*(beta|lognormal|gamma|normal|uniform)\s*\(.+,.+\)\s*$"}
FILE = {"anyOf": [TEXT, {"type": "object", "required": ["file"]}]}
DATE = {"anyOf": [{"type": "number"}, TIME]}


def either(*schemas):
    return {"anyOf": [option for schema in schemas for option in schema.get("anyOf", [schema])]}


def list_of(schema, **bounds):
    return {"type": "array", "items": schema, **bounds}


def table(properties, required=(), others=False):
    schema = {"type": "object", "properties": properties, "additionalProperties": others}
    return schema | ({"required": list(required)} if required else {})


def ends(schema, required=()):
    return table({"from": schema, "to": schema}, required)


def when(name, value, then, is_default=False):
    condition = {"properties": {name: {"const": value}}, "required": [] if is_default else [name]}
    return {"if": condition, "then": then}


def number_schema(key):
    kind = "integer" if key.unit == "whole" else "number"
    minimum = "exclusiveMinimum" if key.positive else "minimum"
    schema = {"type": kind, minimum: key.lowest, "maximum": key.highest}
    return either(schema, TIME) if key.unit == "years" else schema


def described(key, schema):
    note = f" (default: {default_in_words(key)})" if not key.is_required else ""
    return {"description": key.help + note} | schema


def value_schema(name, key, is_study):
    match key.unit:
        case unit if unit in NUMERIC_UNITS:
            one = number_schema(key)
            if key.is_range:
                return either(one, ends(one, ("from", "to")))
            return list_of(one, minItems=1) if key.is_list else one
        case "choice" | "law":
            return {"enum": list(key.choices or LAWS[name].built_in)}
        case "season":
            lengths = (list_of(number_schema(key), minItems=n, maxItems=n) for n in (12, 24))
            return either({"enum": list(SEASONS)}, *lengths)
        case "link":
            return either(number_schema(key), list_of(list_of(number_schema(key))), FILE)
        case "dates":
            return either(DATE, list_of(DATE, maxItems=key.highest))
        case "table":
            return table_schema(name, key.keys, is_study)
        case "tables":
            entries = list_of(table_schema(name, key.keys, is_study), maxItems=int(key.highest))
            return either(entries, FILE) if name == "place" else entries
        case "measures" | "levers":
            return list_of({"$ref": f"#/definitions/{name}"}, maxItems=key.highest)
        case "tests":
            accuracies = properties_of(defaults.ACCURACY, True, defaults.ACCURACY)
            return table({}, others=table(accuracies))
    return {
        "flag": {"type": "boolean"},
        "text": TEXT,
        "file": FILE,
        "files": either(FILE, list_of(FILE)),
        "date": DATE,
        "ages": ends(number_schema(Key("years"))),
        "names": either(TEXT, list_of(TEXT, minItems=1)),
        "sentences": list_of(TEXT),
        "priors": table({}, others=either({"type": ["number", "object"]}, TIME, PRIOR)),
    }[key.unit]


def properties_of(keys, is_study, fittable=()):
    properties = {}
    for name, key in keys.items():
        schema = value_schema(name, key, is_study)
        may_be_prior = is_study and (key.is_fittable or name in fittable)
        properties[name] = described(key, either(schema, PRIOR) if may_be_prior else schema)
    return properties


def table_schema(name, keys, is_study):
    """A study may leave its biology out, or give priors for it. `count` may come from places."""
    required = [n for n, key in keys.items() if key.is_required and n != "count"]
    if is_study and name in ("dogs", "sheep", "herd", "fertility", "eggs", "habits"):
        required = [n for n in required if n == "name"]
    if is_study and name in ("sheep", "herd"):
        keys = {**keys, "offtake": defaults.OFFTAKE}
        keys |= {"infection_pressure": defaults.PRESSURE} if name == "herd" else {}
    if is_study and name == "people":
        required = []  # `surveys.people` may supply them all
    properties = properties_of(keys, is_study)
    rules = []
    for rivals in (["slaughter_ages", "slaughter_survey"], ["incidence", BEFORE_CONTROL]):
        if rivals[0] in required:
            required = [n for n in required if n not in rivals]
            rules.append({"oneOf": [{"required": [n]} for n in rivals]})
    for choice in (LAWS[n] for n, key in keys.items() if key.unit == "law"):
        every = {n: k for _, law in reversed(choice.built_in.values()) for n, k in law.items()}
        properties |= properties_of(every, is_study, every)
        for law, (_, parameters) in choice.built_in.items():
            then = {"properties": {n: False for n in every if n not in parameters}}
            then |= {} if is_study else {"required": list(parameters)}
            rules.append(when(choice.name, law, then, law == choice.default))
    others = number_schema(keys["sheep"]) if name == "place" else False  # the further herds
    return table(properties, required, others) | ({"allOf": rules} if rules else {})


def measure_schema(heading, is_study):
    """Of one entry of `control`, `history` or `lever`."""
    is_fitted = is_study and heading == "history"
    rules = []
    for kind in BUILT_IN:
        properties = {"kind": {}}
        required = ["start"] if heading == "history" and not is_study else []
        for name, key in (COMMON_KEYS | keys_of(kind)).items():
            schema = one = value_schema(name, key, is_study)
            if heading == "lever" and key.unit != "names":
                ranges = [ends(one, ["to"])] if key.searchable or name == "stop" else []
                schema = either(one, list_of(one, minItems=1), *ranges)
            elif key.unit == "share":
                schema = either(one, table({}, others=one), *[PRIOR] * is_fitted)
            properties[name] = described(key, schema)
            required += [name] if key.is_required and not (is_fitted and key.prior) else []
        rules.append(when("kind", kind.kind, table(properties, required)))
    kinds = {"enum": [kind.kind for kind in BUILT_IN]}
    return table({"kind": kinds}, ["kind"], True) | {"allOf": rules}


def schema_of(title, keys):
    is_study = keys is STUDY_KEYS
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": title}
    schema |= table_schema("", keys, is_study)
    if is_study:
        schema["required"].remove("fertility")
    else:
        counts = {host: {"required": ["count"]} for host in ("dogs", "sheep")}
        schema |= {"if": {"required": ["place"]}, "else": {"properties": counts}}
    headings = ("history", "control", "lever")
    return schema | {"definitions": {name: measure_schema(name, is_study) for name in headings}}


def fresh_files():
    """What every generated file should hold, by its path."""
    tables = manual_tables()
    marked = re.compile(r"(<!-- keys: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
    files = {
        page: marked.sub(lambda mark: f"{mark[1]}\n{tables.pop(mark[2])}\n\n{mark[3]}", text)
        for page in sorted(DOCS.glob("*.md"))
        if marked.search(text := page.read_text("utf-8"))
    }
    assert not tables, f"No page has a place for {list(tables)}."
    for name, keys in {"scenario": SCENARIO_KEYS, "study": STUDY_KEYS}.items():
        text = json.dumps(schema_of(f"A jaxecho {name}", keys), ensure_ascii=False)
        # A line for each key keeps the files short and their differences readable.
        files[DOCS / f"{name}.schema.json"] = (
            re.sub(r' ?("\w+": \{"description")', r"\n\1", text) + "\n"
        )
    return files


if __name__ == "__main__":
    for path, text in fresh_files().items():
        path.write_text(text, "utf-8", newline="\n")
