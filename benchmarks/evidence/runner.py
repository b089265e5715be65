"""Runs a simulation study: seeded, resumable, and on as many processes as are asked for.

A study is a script that describes itself with `Study` and calls `main`. Each finished repetition
is one line of JSON in runs/<name>.jsonl, so a run that is killed goes on from where it stopped.
The summary of a complete run is written to results/<name>.csv. Both folders lie beside the script.
"""

import argparse
import inspect
import json
import multiprocessing
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import bayes_br as br

Record = dict[str, Any]
Job = tuple[str, int]


@dataclass(frozen=True)
class Trial:
    """What one repetition is given.

    `rng` depends on the study's name, the setting's name and the repetition alone. `options`
    are the keywords that keep the library's replicates on one thread, without a progress bar.
    """

    name: str
    setting: Mapping[str, Any]
    repetition: int
    rng: np.random.Generator
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Study:
    """A study: its settings by name, one repetition, and the table made from all of them.

    `repeat` is a module-level function that returns a dict of numbers and text. `summarise`
    gets a row for each repetition: `setting`, `repetition`, those keys, and `error`, which is
    the message of a repetition that the library refused or could not fit, and otherwise
    missing. `quick_settings` replace `settings` under --quick. Saved repetitions are reused
    only while their setting's values are unchanged.
    """

    name: str
    settings: Mapping[str, Mapping[str, Any]]
    repeat: Callable[[Trial], Record]
    summarise: Callable[[pd.DataFrame], pd.DataFrame]
    repetitions: int
    quick_settings: Mapping[str, Mapping[str, Any]] | None = None
    quick_repetitions: int = 2


def percent(outcomes: pd.Series) -> tuple[float, float]:
    """How often the outcomes that are present are true, and its Monte Carlo error, in %."""
    present = outcomes.dropna().astype(float)
    share = present.mean()
    return 100 * share, 100 * np.sqrt(share * (1 - share) / len(present))


def main(study: Study, arguments: Sequence[str] | None = None) -> pd.DataFrame:
    """Run a study as its command line asks, and print and return its summary."""
    flags = _parser(study).parse_args(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        beside = Path(inspect.getfile(study.repeat)).parent
        folder = flags.folder or (Path(scratch) if flags.quick else beside)
        settings = (study.quick_settings if flags.quick else None) or study.settings
        planned = study.quick_repetitions if flags.quick else study.repetitions
        log = folder / "runs" / f"{study.name}.jsonl"
        # Repetition by repetition, so that a part of a run says something about every setting.
        jobs = [(name, index) for index in range(flags.repetitions or planned) for name in settings]
        if not flags.summary:
            _run_missing(study, settings, jobs, log, flags.workers)
        done = _read(log, settings)
        records = pd.DataFrame([done[job] for job in jobs if job in done])
        if records.empty:
            raise SystemExit(f"{log} holds no repetition yet. Run the study without --summary.")
        summary = study.summarise(records.drop(columns="values"))
        print(summary.to_string(index=False))
        print(f"{len(records)} of {len(jobs)} repetitions, {records.error.notna().sum()} failed")
        if len(records) == len(jobs):
            (folder / "results").mkdir(exist_ok=True)
            summary.to_csv(folder / "results" / f"{study.name}.csv", index=False)
    return summary


def _parser(study: Study) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=f"Run or resume the study {study.name}.")
    add = parser.add_argument
    add("--quick", action="store_true", help="a few repetitions, into a temporary folder")
    add("--workers", type=_positive, default=1, metavar="N", help="processes, of one thread each")
    add("--repetitions", type=_positive, metavar="N", help=f"instead of {study.repetitions}")
    add("--summary", action="store_true", help="summarise what has finished, and run nothing")
    add("--folder", type=Path, help="where runs/ and results/ go, instead of beside the script")
    return parser


def _positive(text: str) -> int:
    if not text.isdigit() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)


def _run_missing(
    study: Study, settings: Mapping[str, Any], jobs: list[Job], log: Path, workers: int
) -> None:
    done = _read(log, settings)
    missing = [job for job in jobs if job not in done]
    log.parent.mkdir(parents=True, exist_ok=True)
    cut_short = log.exists() and log.read_bytes()[-1:] not in (b"", b"\n")
    records = _each(partial(_repeat, study, settings), missing, workers)
    with log.open("a", encoding="utf-8") as file:
        if cut_short:
            file.write("\n")
        for record in tqdm(
            records, study.name, len(jobs), initial=len(jobs) - len(missing), disable=None
        ):
            print(_as_json(record), file=file, flush=True)


def _each(task: Callable[[Job], Record], jobs: list[Job], workers: int) -> Iterator[Record]:
    if workers == 1:
        yield from map(task, jobs)
        return
    pool: Executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        for future in as_completed([pool.submit(task, job) for job in jobs]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _repeat(study: Study, settings: Mapping[str, Any], job: Job) -> Record:
    name, repetition = job
    rng = np.random.default_rng([repetition, *f"{study.name}/{name}".encode()])
    record = {"setting": name, "repetition": repetition, "values": _as_json(settings[name])}
    with ThreadPoolExecutor(1) as thread, threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesBRWarning)
        options = {"executor": thread, "progressbar": False}
        try:
            outcome = study.repeat(Trial(name, settings[name], repetition, rng, options))
        except (br.ConvergenceError, br.DataError) as error:
            return {**record, "error": str(error)}
    return {**outcome, **record, "error": None}


def _read(log: Path, settings: Mapping[str, Any]) -> dict[Job, Record]:
    """The finished repetitions whose setting is as it is now."""
    current = {name: _as_json(values) for name, values in settings.items()}
    done = {}
    for line in log.read_text(encoding="utf-8").splitlines() if log.exists() else []:
        try:
            record = json.loads(line)
        except json.JSONDecodeError:  # the run was killed while it wrote this line
            continue
        if record["values"] == current.get(record["setting"]):
            done[record["setting"], record["repetition"]] = record
    return done


def _as_json(content: Mapping[str, Any]) -> str:
    return json.dumps(dict(content), sort_keys=True, default=_plain)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else repr(value)
