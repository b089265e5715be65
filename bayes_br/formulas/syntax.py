"""What a formula may contain. Formulaic runs terms as Python, so each is checked first."""

import ast
from collections.abc import Callable, Iterable, Iterator

from formulaic import Formula, SimpleFormula
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Token

from bayes_br.data.limits import check_formula
from bayes_br.errors import DataError

SPLINES = ("spline", "radial", "cyclic")
FUNCTIONS = (*SPLINES, "C", "I", "center", "scale", "log", "exp", "sqrt", "abs", "sin", "cos")

_KEYWORDS = ("k", "knots", "period")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
_MAX_POWER = 10
_MAX_TERMS = 2000


def parse_formula(text: str) -> SimpleFormula:
    """The formula, once every part of it is known to be harmless."""
    if not isinstance(text, str):
        raise DataError(f"A formula is text such as '~ enso', not {text!r}.")
    check_formula(text)
    try:
        _check_tokens(list(tokenize(text)))
        formula = Formula(text)
    except _Forbidden as part:
        raise DataError(
            f"The formula {text!r} contains {str(part)!r}, which is not allowed. Use covariates, "
            f"numbers, + - * : and the functions {', '.join(FUNCTIONS)}; a power goes inside I(), "
            "as in I(enso ** 2)."
        ) from None
    except Exception as error:  # the parser raises many kinds, and all mean the same
        reason = (str(error).splitlines() or ["its syntax is wrong"])[0].rstrip(".")
        raise DataError(
            f"The formula {text!r} cannot be read: {reason}. "
            "An example is '~ spline(enso, 3) * cyclic(month, 4)'."
        ) from None
    if not isinstance(formula, SimpleFormula) or len(formula) == 0:
        raise DataError(
            f"The formula {text!r} must have nothing before '~' and at least one term after it, "
            "such as '~ 1' or '~ enso'."
        )
    return formula


def formula_variables(text: str) -> tuple[str, ...]:
    """The covariates that a formula names, in order of appearance."""
    return tuple(dict.fromkeys(name for names in formula_terms(text).values() for name in names))


def formula_terms(text: str) -> dict[str, list[str]]:
    """Each term as it would be written, with its covariates. The intercept is "1"."""
    terms = {}
    for term in parse_formula(text):
        written, names = [], []
        for factor in term.factors:
            is_name = factor.eval_method is Factor.EvalMethod.LOOKUP
            quoted = is_name and not factor.expr.isidentifier()
            written.append(f"`{factor.expr}`" if quoted else factor.expr)
            if is_name:
                names.append(factor.expr)
            elif factor.eval_method is Factor.EvalMethod.PYTHON:
                names.extend(expression_variables(factor.expr))
        terms[":".join(written)] = names
    return terms


def chosen_terms(formulas: Iterable[str | None], keep: Callable[[set[str]], bool]) -> str | None:
    """One formula of the terms whose covariates `keep` accepts, or None if there are none."""
    terms = {t: v for text in filter(None, formulas) for t, v in formula_terms(text).items()}
    kept = [term for term, names in terms.items() if names and keep(set(names))]
    return f"~ {' + '.join(kept)}" if kept else None


def expression_variables(code: str) -> list[str]:
    """The covariates in one term, such as `spline(enso, 3)`."""
    return list(_checked_names(ast.parse(code.strip(), mode="eval").body))


class _Forbidden(Exception):
    pass


def _check_tokens(tokens: list[Token]) -> None:
    for token in tokens:
        if token.kind is Token.Kind.PYTHON:
            expression_variables(token.token)
        elif token.token == "." or (
            token.kind is Token.Kind.OPERATOR
            and ("**" in token.token or set(token.token) - set("~+-*: "))
        ):
            raise _Forbidden(token.token)
    if _most_terms(iter(tokens)) > _MAX_TERMS:
        raise ValueError("it multiplies out to too many terms")


def _most_terms(tokens: Iterator[Token]) -> int:
    """A bound on the terms up to the next closing bracket, found without expanding them."""
    total, subsets = 0, 1
    for token in tokens:
        if token.kind is Token.Kind.CONTEXT:
            if token.token in ")]":
                break
            subsets *= 1 + _most_terms(tokens)
        elif token.kind is not Token.Kind.OPERATOR:
            subsets *= 2
        elif not set(token.token) & set("*:"):
            total, subsets = total + subsets - 1, 1
    return total + subsets - 1


def _checked_names(node: ast.expr) -> Iterator[str]:
    match node:
        case ast.Name(id=name) if name not in FUNCTIONS and not name.startswith("_"):
            yield name
        case ast.Constant(value=int() | float()):
            pass
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            yield from _checked_names(node.operand)
        case ast.BinOp() if isinstance(node.op, _ARITHMETIC):
            left = list(_checked_names(node.left))
            if isinstance(node.op, ast.Pow) and not (left and _is_small_number(node.right)):
                raise _Forbidden(ast.unparse(node))
            yield from [*left, *_checked_names(node.right)]
        case ast.Compare(ops=[op], comparators=[other]) if isinstance(op, _COMPARISONS):
            yield from _checked_names(node.left)
            if not (isinstance(other, ast.Constant) and isinstance(other.value, str)):
                yield from _checked_names(other)
        case ast.Call(func=ast.Name(id=name)) if name in FUNCTIONS:
            # NumPy's functions would write their result into a second argument.
            if len(node.args) > (2 if name in SPLINES else 1):
                raise _Forbidden(ast.unparse(node))
            for argument in node.args:
                yield from _checked_names(argument)
            for keyword in node.keywords:
                value = keyword.value
                items = value.elts if isinstance(value, ast.List | ast.Tuple) else [value]
                if keyword.arg not in _KEYWORDS or any(list(_checked_names(i)) for i in items):
                    raise _Forbidden(ast.unparse(keyword))
        case _:
            raise _Forbidden(ast.unparse(node))


def _is_small_number(node: ast.expr) -> bool:
    if isinstance(node, ast.UnaryOp):
        node = node.operand
    return (
        isinstance(node, ast.Constant)
        and isinstance(node.value, int | float)
        and node.value <= _MAX_POWER
    )
