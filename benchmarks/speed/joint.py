"""The joint model at 50 sites and 444 months, once compiled."""

from harness import Row
from inference import sampling_rows


def run(quick: bool) -> list[Row]:
    job = "joint model, 50 sites, with its replicates"
    return [] if quick else sampling_rows(job, "sample(True)", "<= 6000", "<= 2")
