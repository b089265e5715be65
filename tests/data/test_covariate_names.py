import bayes_br as br
from bayes_br.data.selections import taken_names

REFUSED_BY_THE_FIRST_RELEASE = {
    *("prob", "relative_to", "distance", "direction", "dx", "dy", "years", "sites", "share"),
    *("size", "random_seed", "along", "truth", "ax", "result"),
    *("estimate", "lower", "upper", "sample", "return_period"),
}


def test_no_new_keyword_takes_a_name_from_the_covariates():
    taken = taken_names(br.Fit, br.Bootstrap, br.MarginalFit)
    assert {"prob", "direction", "estimate"} <= taken <= REFUSED_BY_THE_FIRST_RELEASE


def test_a_question_takes_its_keywords_unless_it_offers_at():
    class Result:
        def old(self, depth, **covariates): ...
        def new(self, level, at=None, **covariates): ...
        def plain(self, path): ...

    assert taken_names(Result) - taken_names() == {"depth"}
