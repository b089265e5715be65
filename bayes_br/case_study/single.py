"""The report of one result, from Python."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayes_br.case_study.analysis import Store, analyse
from bayes_br.dependence.result import Result, dependence_of, is_joint
from bayes_br.errors import DataError
from bayes_br.files import PathLike, write_text
from bayes_br.parallel import Workers
from bayes_br.report.folder import check_writable
from bayes_br.report.pages import fit_page

_REPLICATES = 200


class _Given(Store):
    """It has one part already, and computes the others."""

    def __init__(self, result: Result) -> None:
        self.given = result

    def result(self, kind: str, compute: Callable[[], Any], *inputs: Any) -> Any:
        method = dependence_of(self.given)[1].method
        # The report's bootstrap is of one kind, and its refits are not joint.
        own = "years" if dependence_of(self.given)[0].has_single_events else "parametric"
        suits = getattr(self.given, "kind", own) == own and not is_joint(self.given)
        is_it = method == kind and (suits or kind == "posterior")
        return self.given if is_it else compute()


def write_report(result: Result, path: PathLike, seed: int, workers: Workers) -> Path:
    """See `Result.report`."""
    file = Path(path).expanduser()
    if file.suffix.lower() not in (".html", ".htm"):
        raise DataError(f"The report is one web page, so {file} must end in .html.")
    check_writable(file.parent, [file.name])
    run = {"random_seed": seed, **vars(workers)}
    case = analyse(result.model, _REPLICATES, {}, _Given(result), run)
    write_text(fit_page(case, {"seed": seed}), file)
    return file
