"""Read a formula. Formulaic expands its terms; nothing in it is ever run as code."""

import ast
import dataclasses
import functools
import math
import re
from collections.abc import Iterable, Mapping

from jaxecho.errors import InputError, suggest
from jaxecho.formulas.functions import FUNCTIONS, OPERATORS

Formulas = str | Iterable[str] | Mapping[str, str]

FACTORS = ("factor", "C")
_EXAMPLE = '"rate ~ sex + dogs + (1 | flock)"'
_LONGEST, _MOST_VARIABLES, _MOST_CROSSINGS = 2000, 100, 10
_MOST_TERMS, _MOST_PRODUCTS = 2047, 50_000
_QUOTE_NAMES = "Put a column's name in quotation marks if it has spaces, brackets or signs"
_SHELL = (
    "A shell removes a name in backticks from between double quotation marks, so write "
    "\"rate ~ 'herd size'\"."
)
_TOKEN = re.compile(
    r"""(?P<text>[=!]=\s*(?:"[^"\\]*"|'[^'\\]*'))|(?P<mark>[`"'])(?P<quoted>.+?)(?P=mark)"""
    r"""|(?P<word>(?:\d+\.?\d*|\.\d+)[eE][-+]\d+|[^\s`'"()+\-*/:^,=<>!|~\[\]{}\\;]+)"""
    r"""(?P<after>\s*\(|\s*=(?!=))?"""
)
_FLOCK = re.compile(r"(^|\+)\s*\(\s*1\s*\|\s*(v\d+(?:\s*:\s*v\d+)*)\s*\)\s*(?=$|\+)")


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
    """Those whose values together tell the flocks of a random intercept apart."""
    removed_columns: tuple[str, ...]
    """Those that it names, but whose terms it takes out again."""
    slip: str | None
    """Why it cannot be what was meant, though it can be read."""

    @property
    def flock(self) -> str | None:
        return ":".join(self.flock_columns) or None

    def __str__(self) -> str:
        return f"{self.parameter} ~ {self.right}"

    @property
    def columns(self) -> list[str]:
        """Those that it names, but for the flock's."""
        variables = [*(variable for term in self.terms for variable in term), *self.offsets]
        return list(dict.fromkeys(name for variable in variables for name in variable.columns))


def columns_of(formulas: Iterable[Formula]) -> list[str]:
    names = (name for formula in formulas for name in (*formula.columns, *formula.flock_columns))
    return list(dict.fromkeys(names))


def read_formulas(given: Formulas | None) -> tuple[Formula, ...]:
    """From one text, several, or a mapping from each parameter to its right-hand side."""
    if isinstance(given, Mapping):
        given = [
            f"{name} ~ {str(right).strip().removeprefix('~')}" for name, right in given.items()
        ]
    texts = [given] if isinstance(given, str) else list(given or ())
    formulas = tuple(read_formula(str(text)) for text in texts)
    if sum(formula.flock is not None for formula in formulas) > 1:
        raise InputError("Only one parameter can have a random intercept such as (1 | flock).")
    return formulas


@functools.lru_cache(maxsize=256)
def read_formula(text: str) -> Formula:
    try:
        return _read(" ".join(text.split()))
    except InputError as error:
        raise InputError(f"The formula '{text[:200]}' cannot be used: {error}") from None


def _read(text: str) -> Formula:
    parameter, tilde, right = (part.strip() for part in text.partition("~"))
    if not (parameter and tilde and right):
        shell = f" {_SHELL}" if parameter and tilde else ""
        raise InputError(f"write a parameter, a ~ and its terms, as in {_EXAMPLE}.{shell}")
    whole, columns = _with_plain_names(right)
    flocks = [re.findall(r"v\d+", match[2]) for match in _FLOCK.finditer(whole)]
    plain = _FLOCK.sub("", whole).strip().removeprefix("+")
    if "|" in plain or len(flocks) > 1:
        raise InputError(
            "it can have one random intercept, written as (1 | flock) or (1 | village:flock), and "
            "no slope."
        )
    # A product of n variables has 2ⁿ terms.
    if len(text) > _LONGEST or len(columns) > _MOST_VARIABLES or plain.count("*") > _MOST_CROSSINGS:
        raise InputError("it is too long.")
    terms = [tuple(_variable(own, columns) for own in term) for term in _terms(plain or "1")]
    offsets = [term for term in terms if any(own.function == "offset" for own in term)]
    if any(len(term) > 1 for term in offsets):
        raise InputError("an offset cannot be part of an interaction.")
    flock_columns = tuple(columns[name] for flock in flocks for name in flock)
    used = {name for term in terms for variable in term for name in variable.columns}
    removed = [name for name in re.findall(r"\bv\d+\b", plain) if columns[name] not in used]
    idle = [columns[name] for name in removed if removed.count(name) == 1]
    return Formula(
        parameter,
        right,
        tuple(term for term in terms if term not in offsets),
        tuple(term[0] for term in offsets),
        flock_columns,
        tuple(dict.fromkeys(columns[name] for name in removed)),
        _slip(whole, idle),
    )


def _slip(plain: str, idle: list[str]) -> str | None:
    """`idle` are the names that change nothing, as they are only taken out."""
    outside = re.sub(r""""[^"]*"|'[^']*'""", "0", plain)
    while (flatter := re.sub(r"(\w)\s*\(([^()]|\([^()]*\))*\)", r"\1", outside)) != outside:
        outside = flatter
    if re.search(r"(^|[-+(:/*])\s*[-+]|[-+]\s*($|\))", outside):
        return f"a term is missing beside a + or a -. {_SHELL}"
    if idle:
        return (
            f"the minus takes out '{idle[0]}', which is not among its terms. {_QUOTE_NAMES}, as in "
            "'dogs-dewormed'. For a difference, write I(a - b)."
        )
    return None


def _with_plain_names(right: str) -> tuple[str, dict[str, str]]:
    """The text with v0, v1, … for its columns, whose own names may hold any character."""
    stand_ins: dict[str, str] = {}

    def replace(match: re.Match[str]) -> str:
        word, after = match["word"], match["after"]
        if after and after.endswith("(") and word not in (known := [*FUNCTIONS, *FACTORS]):
            raise InputError(
                f"'{word}' is not one of its functions. {suggest(word, known)} {_QUOTE_NAMES}, as "
                "in 'weight (kg)'."
            )
        if word == ".":
            raise InputError("name each column in place of the dot.")
        if match["text"] or after or re.fullmatch(r"[\d.]+([eE][-+]?\d+)?", word or ""):
            return match[0]
        return stand_ins.setdefault(match["quoted"] or word, f"v{len(stand_ins)}")

    plain = _TOKEN.sub(replace, right).replace("^", "**")
    return plain, {stand_in: name for name, stand_in in stand_ins.items()}


def _terms(plain: str) -> list[list[str]]:
    from formulaic import Formula as Parsed
    from formulaic.errors import FormulaicError

    unreadable = InputError(
        f"it cannot be read. Join terms with +, : or *, as in {_EXAMPLE}. {_QUOTE_NAMES}. {_SHELL}"
    )
    if re.search(r"[~\[\]{}\\;]|\*\*\s*\d\d", re.sub(r""""[^"]*"|'[^']*'""", "", plain)):
        raise unreadable
    try:
        if "**" in plain:  # a * b has the term of a:b, so the bound holds
            _most_terms(ast.parse(plain.strip().replace(":", "*"), mode="eval").body)
    except (SyntaxError, RecursionError):
        raise unreadable from None
    try:
        terms = [[factor.expr for factor in term.factors] for term in Parsed(plain)]
    except (FormulaicError, SyntaxError, ValueError, RecursionError, StopIteration):
        raise unreadable from None
    if ["1"] not in terms:
        raise InputError(
            "the parameter itself is the intercept, so it cannot be removed. Use --predict for "
            "each level's own value."
        )
    return [term for term in terms if term != ["1"]]


def _most_terms(node: ast.expr) -> int:
    """A bound on its terms. A power is refused here, since expanding it could take hours."""
    match node:
        case ast.BinOp(left, ast.Pow(), right):
            terms, power = _most_terms(left), getattr(right, "value", None)
            if not isinstance(power, int | float) or not 0 <= power < 10:
                raise InputError("a power of terms must be a whole number, as in (a + b + c)^2.")
            if terms**power > _MOST_PRODUCTS:
                raise InputError("its power has too many terms. Lower it, or name the terms.")
            count = sum(math.comb(terms, size) for size in range(1, int(power) + 1))
        case ast.BinOp(left, operator, right):
            first, second = _most_terms(left), _most_terms(right)
            count = first + second + first * second * isinstance(operator, ast.Mult)
        case ast.UnaryOp(_, operand):
            count = _most_terms(operand)
        case _:
            count = 1
    if count > _MOST_TERMS:
        raise InputError("it has too many terms. Lower its power, or name the terms.")
    return count


def _variable(text: str, columns: Mapping[str, str]) -> Variable:
    try:
        tree = ast.parse(text, mode="eval").body
    except SyntaxError:
        raise InputError("one of its functions cannot be read. Check its brackets.") from None
    allowed = ast.Name, ast.Load, ast.Constant, ast.Call, ast.keyword, ast.Compare
    nodes = list(ast.walk(tree))
    for node in nodes:
        if not isinstance(node, (*allowed, ast.BinOp, ast.UnaryOp, *OPERATORS)):
            raise InputError("a term can hold only columns, numbers, arithmetic and its functions.")
        if isinstance(node, ast.Call) and ast.unparse(node.func) not in (*FUNCTIONS, *FACTORS):
            raise InputError("only its own functions can be called.")
    for node in nodes:
        if isinstance(node, ast.Name):
            node.id = columns.get(node.id, node.id)
        if isinstance(node, ast.Call) and node is not tree:
            name = ast.unparse(node.func)
            if name in ("offset", *FACTORS):
                raise InputError(f"{name}() cannot be inside another function.")
    variable = Variable(ast.unparse(tree).replace(" ** ", "^"), tree)
    if not variable.columns:
        raise InputError(f"'{variable.text}' names no column.")
    if isinstance(tree, ast.Call) and variable.function in FACTORS:
        if len(tree.args) != 1 or tree.keywords or not isinstance(tree.args[0], ast.Name):
            raise InputError("factor() takes one column. Choose its reference with --reference.")
        return Variable(tree.args[0].id, tree)
    return variable
