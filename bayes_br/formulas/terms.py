"""Formulas made of the terms of others."""

from collections.abc import Callable, Iterable

from formulaic.parser.types import Factor

from bayes_br.formulas.syntax import formula_variables, parse_formula


def chosen_terms(formulas: Iterable[str], keep: Callable[[set[str]], bool]) -> str | None:
    """One formula of the terms whose covariates `keep` accepts, or None if there are none."""
    terms = (
        ":".join(map(_spelt, term.factors))
        for formula in formulas
        for term in parse_formula(formula)
        if term.degree
    )
    kept = [term for term in dict.fromkeys(terms) if keep(set(formula_variables(f"~ {term}")))]
    return f"~ {' + '.join(kept)}" if kept else None


def _spelt(factor: Factor) -> str:
    is_odd_name = factor.eval_method is Factor.EvalMethod.LOOKUP and not factor.expr.isidentifier()
    return f"`{factor.expr}`" if is_odd_name else factor.expr
