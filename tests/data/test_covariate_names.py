import inspect

import pytest

import bayes_br as br
from bayes_br.data.selections import check_covariate_names

REFUSED_BY_THE_FIRST_RELEASE = {
    *("prob", "relative_to", "distance", "direction", "dx", "dy", "years", "sites", "share"),
    *("size", "random_seed", "along", "truth", "ax", "result"),
    *("estimate", "lower", "upper", "sample", "return_period"),
}


@pytest.mark.parametrize("result", [br.Fit, br.Bootstrap, br.MarginalFit])
def test_no_new_keyword_takes_a_name_from_the_covariates(result):
    for name, question in inspect.getmembers(result, inspect.isfunction):
        keywords = set(inspect.signature(question).parameters) - {"self"}
        if name[0] != "_" and "covariates" in keywords:
            assert "at" in keywords or keywords - {"covariates"} <= REFUSED_BY_THE_FIRST_RELEASE
            check_covariate_names(keywords - REFUSED_BY_THE_FIRST_RELEASE)


@pytest.mark.parametrize("name", ["prob", "direction", "estimate"])
def test_a_name_that_answers_or_figures_use_is_refused(name):
    with pytest.raises(br.DataError, match=f"cannot be called {name}"):
        check_covariate_names(["enso", name])
