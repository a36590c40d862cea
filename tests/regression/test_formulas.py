"""Formulas, from their text and a file's columns to a design, with nothing fitted."""

import io
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxecho as je
from jaxecho.formulas.checks import check_estimable, design_warnings
from jaxecho.formulas.columns import with_columns_of
from jaxecho.formulas.design import ModelMatrix
from jaxecho.formulas.parsing import read_formulas


def design(survey, text, **reference):
    formulas = read_formulas(text)
    built = ModelMatrix(with_columns_of(survey, formulas), formulas, reference)
    check_estimable(built, np.ones(built.survey.hosts, bool))
    return built


def labels(design):
    return [own.label for own in design.coefficients]


def read(text, **options):
    return je.read_survey(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("sex * dogs", ["sex[male]", "dogs", "sex[male]:dogs"]),
        ("sex:dogs", ["sex[female]:dogs", "sex[male]:dogs"]),
        ("(sex + dogs)^2 - sex:dogs", ["sex[male]", "dogs"]),
        ("I(dogs > 1) + offset(log(age))", ["I(dogs > 1)"]),
        ("(1 | flock) + poly(dogs, 2)", ["poly(dogs, 2)[1]", "poly(dogs, 2)[2]"]),
        ("I(sex == 'male')", ["I(sex == 'male')"]),
    ],
)
def test_terms_expand_as_in_r(sheep, right, expected):
    assert labels(design(je.read_survey(sheep), f"rate ~ {right}")) == expected


def test_columns_are_measured_from_the_reference_host(sheep):
    by_label = design(
        je.read_survey(sheep), "rate ~ sex + dogs + offset(log(age))", sex="male", dogs=1
    )
    matrix, offsets = by_label.survey_matrices
    assert labels(by_label) == ["sex[female]", "dogs"]
    np.testing.assert_array_equal(matrix.T, [sheep.sex == "female", sheep.dogs - 1])
    np.testing.assert_allclose(offsets[:, 0], np.log(sheep.age / sheep.age.median()), atol=1e-12)


@pytest.mark.parametrize(
    "right",
    [
        "__import__('pathlib').Path('made').touch()",
        "I(open('made', 'w'))",
        "{open('made', 'w')}",
        "I(dogs.__class__)",
        "I([open('made', 'w') for _ in dogs])",
        "I((lambda: open('made', 'w'))())",
        "log(dogs, out=open('made', 'w'))",
        "I(dogs)(1)",
        "I(9**9**9 * dogs)",
    ],
)
def test_a_formula_runs_no_code(sheep, right, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(je.InputError):
        design(je.read_survey(sheep), f"rate ~ {right}")
    assert not list(tmp_path.iterdir())


_PIECES = [
    *"+-*/:()|~^,`.=",
    "sex",
    "dogs",
    "flock",
    "1",
    "0",
    "2",
    "log(",
    "I(",
    "ns(",
    "factor(",
    " ",
]
_SURVEY = je.read_survey("example:flocks", covariates=["sex", "dogs", "flock"])


@settings(max_examples=300)
@given(st.lists(st.sampled_from(_PIECES), max_size=9))
def test_any_text_gives_a_design_or_a_message(pieces):
    try:
        matrix = design(_SURVEY, f"rate ~ {''.join(pieces)}").survey_matrices[0]
    except je.InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert np.isfinite(matrix).all()


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("dogs + twice", "twice is collinear with dogs"),
        ("flock + dogs", "dogs is collinear with flock"),
        ("sx", "no column 'sx'.*Did you mean 'sex'"),
        ("(1 | farm)", "Every host has the same 'farm'"),
        ("farm", "Every host has 'A' in 'farm'"),
        ("flock + (1 | flock)", "leaves nothing for"),
        ("herd size", "quotation marks"),
        ("(dogs | flock)", "no slope"),
        ("log(dogs)", "row 1: log.dogs. is not a finite number where dogs = 0"),
        ("cysts", "read as the count column"),
        ("typed", "'l' in 'typed' is not a number"),
        ("0 + sex", "intercept"),
    ],
)
def test_a_design_that_cannot_be_fitted_names_its_cause(sheep, right, message):
    table = sheep.assign(twice=2 * sheep.dogs + 1, farm="A", typed=sheep.dogs.astype(object))
    table.loc[5, "typed"] = "l"
    with pytest.raises(je.InputError, match=message):
        design(je.read_survey(table, count="cysts", frequency="none"), f"rate ~ {right}")


def test_names_may_hold_spaces_and_any_script():
    survey = read(
        "age;cysts;herd size (n);пол\n1;0;1,5;м\n2;3;2,25;ж\n3;1;4;м\n4;1;9;ж\n", frequency="none"
    )
    by_label = design(survey, "rate ~ `herd size (n)` + пол")
    assert labels(by_label) == ["herd size (n)", "пол[м]"]
    np.testing.assert_array_equal(
        by_label.survey_matrices[0][:, 0], np.array([1.5, 2.25, 4, 9]) - 2.25
    )


def test_hosts_that_lack_a_value_are_left_out_and_counted():
    survey = read("age,cysts,sex\n1,0,f\n2,3,\n3,1,m\n4,1,9\n5,,f\n6,2,NA\n6,2,f\n", missing=9)
    kept = design(survey, "rate ~ sex").survey
    assert (survey.hosts, kept.line.tolist(), kept.dropped_lines) == (6, [2, 4, 8], (3, 5, 6, 7))
    assert "'sex': 3 hosts" in repr(kept)


def test_columns_follow_their_hosts_through_groups_filters_and_organs():
    grouped = read(
        "age,positive,tested,sex,year\n1,1,2,f,1\n2,0,1,m,1\n2,1,1,f,2\n", where="year=1"
    )
    assert design(grouped, "rate ~ sex").surveyed["sex"].texts.tolist() == ["f", "f", "m"]
    organs = "id,age,cysts,sex\na,1,1,f\nb,2,0,m\na,1,2,f\nb,2,0,{}\n"
    assert design(read(organs.format("m"), host_id="id"), "rate ~ sex").survey.count.tolist() == [
        3,
        0,
    ]
    with pytest.raises(je.InputError, match="line 5: its column sex is not"):
        design(read(organs.format("f"), host_id="id"), "rate ~ sex")


def test_a_frame_that_has_changed_since_it_was_read_is_refused(sheep):
    survey = je.read_survey(sheep)
    sheep.loc[:, :] = sheep.iloc[::-1].to_numpy()
    try:
        sex = design(survey, "rate ~ sex").surveyed["sex"].texts
    except je.InputError as error:
        assert "has changed" in str(error)
    else:  # with copy-on-write, the survey holds the old values
        np.testing.assert_array_equal(sex, sheep.sex[::-1])


def test_a_pickle_keeps_the_columns_that_were_named(sheep):
    survey = pickle.loads(pickle.dumps(je.read_survey(sheep, covariates="sex")))
    assert labels(design(survey, "rate ~ sex")) == ["sex[male]"]
    with pytest.raises(je.InputError, match="no column 'dogs'"):
        design(survey, "rate ~ dogs")


def test_levels_that_differ_only_in_case_are_pointed_out():
    survey = je.Survey(age=[1, 2, 3], count=[1, 0, 2], covariates={"sex": ["F", "f", "m"]})
    assert design_warnings(design(survey, "rate ~ sex")) == [
        "In 'sex', 'F' and 'f' are fitted as different levels."
    ]


def test_weights_and_efforts_are_read_and_checked():
    survey = read("age,cysts,w,seen\n1,0,2.5,25%\n2,3,10,1/2\n3,1,,1\n", weight="w", effort="seen")
    assert (survey.weight.tolist(), survey.effort.tolist()) == ([2.5, 10], [0.25, 0.5])
    assert (survey.hosts, survey.dropped) == (2, 1)
    with pytest.raises(je.InputError, match="line 3: the weight, 0, must be above 0"):
        read("age,cysts,w\n1,0,2\n2,3,0\n", weight="w")
    with pytest.raises(je.InputError, match="neither weights nor effort"):
        je.summarise(survey)


_HERDS = (
    "age,cysts,dogs,dewormed,dogs-dewormed,herd size\n1,0,1,0,1,20\n2,3,3,1,2,35\n3,1,4,0,4,9\n"
)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("dogs-dewormed", "is the name of a column.*quotation marks"),
        ("dewormed + dogs-dewormed", "is the name of a column"),
        ("dogs - dewormed", "takes out 'dewormed'"),
        ("age * (dogs - wormed)", "takes out 'wormed'"),
        ("dogs + typo - typo", "no column 'typo'"),
        *((right, "shell") for right in ("dogs + ", " + dogs", "dogs + + age", "(dogs + )", "")),
        ("dogs * ", "shell"),
        ("dogs + + (1 | dewormed)", "shell"),
        ("(a + b + c + d + e + f + g + h)^8", "too many terms"),
        ("((a + b + c + d + e + f)^3)^4", "too many terms"),
    ],
)
def test_a_formula_that_cannot_be_what_was_meant_is_refused(right, message):
    with pytest.raises(je.InputError, match=message):
        design(read(_HERDS, frequency="none"), f"rate ~ {right}")


@pytest.mark.parametrize("mark", "`'\"")
def test_a_name_may_be_in_any_quotation_marks(mark):
    text = f"rate ~ {mark}dogs-dewormed{mark} + I(-{mark}herd size{mark})"
    assert labels(design(read(_HERDS, frequency="none"), text)) == [
        "dogs-dewormed",
        "I(-herd size)",
    ]


def test_a_saved_formula_with_a_slip_can_still_be_read():
    assert read_formulas("rate ~ + dogs-dewormed")[0].columns == ["dogs"]


def test_flocks_that_are_numbered_within_villages():
    text = "village,flock,age,cysts\nA,1,1,0\nA,2,2,3\nB,1,3,1\nB,2,4,1\nB,2,4,2\nC,3,1,0\n"
    with pytest.raises(je.InputError, match=r'\(1 \| village:flock\).*--ignore "village"'):
        design(read(text), "rate ~ (1 | flock)")
    assert len(design(read(text, ignore="village"), "rate ~ (1 | flock)").flocks.levels) == 3
    flocks = design(read(text), "rate ~ (1 | village:flock)").flocks
    assert flocks.texts.tolist() == ["A:1", "A:2", "B:1", "B:2", "B:2", "C:3"]
    assert '--cluster "village + flock"' in " ".join(str(read(text, cluster="flock")).split())
    assert len(set(read(text, cluster="village + flock").cluster)) == 5


def test_a_code_among_the_values_of_a_column():
    text = "age,cysts,girth,herd\n1,0,60,20\n2,3,75,400\n3,1,90,150\n4,1,999,999\n"
    with pytest.raises(je.InputError, match=r"line 5: 999 in 'girth'.*--missing 999"):
        design(read(text), "rate ~ log(girth)")
    assert design(read(text, missing=999), "rate ~ girth").survey.hosts == 3
    assert design(read(text), "rate ~ I(girth)").survey.hosts == 4
    assert "999 in 'herd'" in design_warnings(design(read(text), "rate ~ herd"))[0]
