"""Read a formula. Formulaic expands its terms; nothing in it is ever run as code."""

import ast
import dataclasses
import functools
import math
import re
from collections.abc import Iterable, Mapping

from jaxecho.errors import InputError, suggest
from jaxecho.formulas.functions import FUNCTIONS, OPERATORS
from jaxecho.messages import Message, sentences

Formulas = str | Iterable[str] | Mapping[str, str]

FACTOR_FUNCTIONS = ("factor", "C")
_KNOWN_FUNCTIONS = (*FUNCTIONS, *FACTOR_FUNCTIONS)
_MOST_CHARACTERS = 2000
_MOST_VARIABLES = 100
_MOST_CROSSINGS = 10
_MOST_TERMS = 2047
_MOST_PRODUCTS = 50_000
_SHELL_HINT = Message("formula.shell_hint")
_QUOTED = re.compile(r""""[^"]*"|'[^']*'""")
# A comparison with text, a quoted column, or a bare word with any "(" or "=" that follows it.
_TOKEN = re.compile(
    r"""(?P<text>[=!]=\s*(?:"[^"\\]*"|'[^'\\]*'))|(?P<mark>[`"'])(?P<quoted>.+?)(?P=mark)"""
    r"""|(?P<word>(?:\d+\.?\d*|\.\d+)[eE][-+]\d+|[^\s`'"()+\-*/:^,=<>!|~\[\]{}\\;]+)"""
    r"""(?P<after>\s*\(|\s*=(?!=))?"""
)
# A term such as (1 | v0) or (1 | v0:v1), once the columns have placeholders.
_RANDOM_INTERCEPT = re.compile(r"(^|\+)\s*\(\s*1\s*\|\s*(v\d+(?:\s*:\s*v\d+)*)\s*\)\s*(?=$|\+)")


@dataclasses.dataclass(frozen=True)
class Variable:
    """A column, or an expression in columns, such as log(dogs)."""

    text: str
    tree: ast.expr = dataclasses.field(compare=False)

    @property
    def function(self) -> str | None:
        return ast.unparse(self.tree.func) if isinstance(self.tree, ast.Call) else None

    @property
    def columns(self) -> list[str]:
        nodes = list(ast.walk(self.tree))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        return [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]


Term = tuple[Variable, ...]


@dataclasses.dataclass(frozen=True)
class Formula:
    parameter: str
    right: str
    """All that follows the ~, as it was written."""
    terms: tuple[Term, ...]
    offsets: tuple[Variable, ...]
    flock_columns: tuple[str, ...]
    """The columns whose values together identify the flocks of a random intercept."""
    removed_columns: tuple[str, ...]
    """The columns that it names, but whose terms it subtracts."""
    mistake: str | None
    """An error that `refuse_mistakes` raises for a new fit. A saved fit opens in spite of it."""

    @property
    def flock(self) -> str | None:
        return ":".join(self.flock_columns) or None

    def __str__(self) -> str:
        return f"{self.parameter} ~ {self.right}"

    @property
    def variables(self) -> list[Variable]:
        return [*(variable for term in self.terms for variable in term), *self.offsets]

    @property
    def columns(self) -> list[str]:
        """The columns in its terms and offsets, without those of the random intercept."""
        return list(dict.fromkeys(name for variable in self.variables for name in variable.columns))


def columns_named_by(formulas: Iterable[Formula]) -> list[str]:
    names = (name for formula in formulas for name in (*formula.columns, *formula.flock_columns))
    return list(dict.fromkeys(names))


def read_formulas(specification: Formulas | None) -> tuple[Formula, ...]:
    """From one text, several, or a mapping from each parameter to its right-hand side."""
    if isinstance(specification, Mapping):
        sides = {name: str(right).strip() for name, right in specification.items()}
        specification = [f"{name} ~ {right.removeprefix('~')}" for name, right in sides.items()]
    texts = [specification] if isinstance(specification, str) else list(specification or ())
    formulas = tuple(read_formula(str(text)) for text in texts)
    if sum(formula.flock is not None for formula in formulas) > 1:
        raise InputError(Message("formula.several_random_intercepts"))
    return formulas


@functools.lru_cache(maxsize=256)
def read_formula(text: str) -> Formula:
    try:
        return _parse(" ".join(text.split()))
    except InputError as error:
        raise unusable(text[:200], error) from None


def unusable(formula: str, reason: str | InputError) -> InputError:
    return InputError(Message("formula.unusable", formula=formula, reason=reason))


def _parse(text: str) -> Formula:
    parameter, tilde, right = map(str.strip, text.partition("~"))
    if not (parameter and tilde and right):
        hint = _SHELL_HINT if parameter and tilde else ""
        raise InputError(sentences(Message("formula.incomplete"), hint))
    encoded, column_of = _with_placeholders(right)
    flocks = [re.findall(r"v\d+", match[2]) for match in _RANDOM_INTERCEPT.finditer(encoded)]
    fixed_part = _RANDOM_INTERCEPT.sub("", encoded).strip().removeprefix("+")
    if "|" in fixed_part or len(flocks) > 1:
        raise InputError(Message("formula.bad_random_effect"))
    crossings = fixed_part.count("*")  # a product of n variables has 2ⁿ terms
    is_long = len(text) > _MOST_CHARACTERS or len(column_of) > _MOST_VARIABLES
    if is_long or crossings > _MOST_CROSSINGS:
        raise InputError(Message("formula.too_long"))
    expanded = _expanded_terms(fixed_part or "1")
    terms = [tuple(_parse_variable(factor, column_of) for factor in term) for term in expanded]
    offset_terms = [term for term in terms if "offset" in (variable.function for variable in term)]
    if any(len(term) > 1 for term in offset_terms):
        raise InputError(Message("formula.offset_in_interaction"))
    flock_columns = tuple(column_of[name] for flock in flocks for name in flock)
    used = {name for term in terms for variable in term for name in variable.columns}
    removed = [name for name in re.findall(r"\bv\d+\b", fixed_part) if column_of[name] not in used]
    only_subtracted = [column_of[name] for name in removed if removed.count(name) == 1]
    estimated = tuple(term for term in terms if term not in offset_terms)
    offsets = tuple(term[0] for term in offset_terms)
    removed_columns = tuple(dict.fromkeys(column_of[name] for name in removed))
    mistake = _deferred_error(encoded, only_subtracted)
    return Formula(parameter, right, estimated, offsets, flock_columns, removed_columns, mistake)


def _deferred_error(encoded: str, only_subtracted: list[str]) -> str | None:
    """The error, if any, for a + or - that lacks a term, or a column subtracted but not added."""
    bare = _QUOTED.sub("0", encoded)
    while (shorter := re.sub(r"(\w)\s*\(([^()]|\([^()]*\))*\)", r"\1", bare)) != bare:
        bare = shorter  # without the arguments of calls, whose signs are arithmetic
    if re.search(r"(^|[-+(:/*])\s*[-+]|[-+]\s*($|\))", bare):
        return sentences(Message("formula.missing_term"), _SHELL_HINT)
    if only_subtracted:
        return Message("formula.subtracts_absent_term", column=only_subtracted[0])
    return None


def _with_placeholders(right: str) -> tuple[str, dict[str, str]]:
    """The text with v0, v1, … for its columns, and the column's name for each placeholder."""
    placeholders: dict[str, str] = {}

    def replace(match: re.Match[str]) -> str:
        word, after = match.group("word", "after")
        if after and after.endswith("(") and word not in _KNOWN_FUNCTIONS:
            hint = suggest(word, _KNOWN_FUNCTIONS)
            raise InputError(Message("formula.unknown_function", name=word, hint=hint))
        if word == ".":
            raise InputError(Message("formula.dot"))
        if match["text"] or after or re.fullmatch(r"[\d.]+([eE][-+]?\d+)?", word or ""):
            return match[0]
        return placeholders.setdefault(match["quoted"] or word, f"v{len(placeholders)}")

    encoded = _TOKEN.sub(replace, right).replace("^", "**")
    return encoded, {placeholder: name for name, placeholder in placeholders.items()}


def _expanded_terms(encoded: str) -> list[list[str]]:
    from formulaic import Formula as Parsed
    from formulaic.errors import FormulaicError

    unreadable = InputError(sentences(Message("formula.unreadable"), _SHELL_HINT))
    if re.search(r"[~\[\]{}\\;]|\*\*\s*\d\d", _QUOTED.sub("", encoded)):
        raise unreadable
    try:
        if "**" in encoded:  # a:b is not Python, so count a*b, which has at least as many terms
            _bound_term_count(ast.parse(encoded.strip().replace(":", "*"), mode="eval").body)
    except (SyntaxError, RecursionError):
        raise unreadable from None
    try:
        terms = [[factor.expr for factor in term.factors] for term in Parsed(encoded)]
    except (FormulaicError, SyntaxError, ValueError, RecursionError, StopIteration):
        raise unreadable from None
    if ["1"] not in terms:
        raise InputError(Message("formula.intercept_removed"))
    return [term for term in terms if term != ["1"]]


def _bound_term_count(node: ast.expr) -> int:
    """An upper bound on the number of terms. It refuses powers that could take hours to expand."""
    match node:
        case ast.BinOp(left, ast.Pow(), right):
            terms = _bound_term_count(left)
            power = getattr(right, "value", None)
            if not isinstance(power, int | float) or not 0 <= power < 10:
                raise InputError(Message("formula.bad_power"))
            if terms**power > _MOST_PRODUCTS:
                raise InputError(Message("formula.power_too_large"))
            count = sum(math.comb(terms, size) for size in range(1, int(power) + 1))
        case ast.BinOp(left, operator, right):
            first, second = _bound_term_count(left), _bound_term_count(right)
            count = first + second + first * second * isinstance(operator, ast.Mult)
        case ast.UnaryOp(_, operand):
            count = _bound_term_count(operand)
        case _:
            count = 1
    if count > _MOST_TERMS:
        raise InputError(Message("formula.too_many_terms"))
    return count


def _parse_variable(text: str, column_of: Mapping[str, str]) -> Variable:
    try:
        tree = ast.parse(text, mode="eval").body
    except SyntaxError:
        raise InputError(Message("formula.unreadable_call")) from None
    allowed = ast.Name, ast.Load, ast.Constant, ast.Call, ast.keyword, ast.Compare
    nodes = list(ast.walk(tree))
    for node in nodes:
        if not isinstance(node, (*allowed, ast.BinOp, ast.UnaryOp, *OPERATORS)):
            raise InputError(Message("formula.forbidden_syntax"))
        if isinstance(node, ast.Call) and ast.unparse(node.func) not in _KNOWN_FUNCTIONS:
            raise InputError(Message("formula.forbidden_call"))
    for node in nodes:
        if isinstance(node, ast.Name):
            node.id = column_of.get(node.id, node.id)
        if isinstance(node, ast.Call) and node is not tree:
            name = ast.unparse(node.func)
            if name in ("offset", *FACTOR_FUNCTIONS):
                raise InputError(Message("formula.must_be_outermost", name=name))
    variable = Variable(ast.unparse(tree).replace(" ** ", "^"), tree)
    if not variable.columns:
        raise InputError(Message("formula.no_column", term=variable.text))
    if isinstance(tree, ast.Call) and variable.function in FACTOR_FUNCTIONS:
        if len(tree.args) != 1 or tree.keywords or not isinstance(tree.args[0], ast.Name):
            raise InputError(Message("formula.factor_arguments"))
        return Variable(tree.args[0].id, tree)
    return variable
