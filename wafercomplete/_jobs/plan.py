"""One run of `plan`: files in, a list of sites to measure out."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wafercomplete._data.progress import Progress, no_progress
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._data.site_options import SiteOptions
from wafercomplete._decisions.plan import Plan, make_plan
from wafercomplete._readers.inputs import read_inputs
from wafercomplete._readers.sites import with_sites_to_predict
from wafercomplete._writers.csv_table import write_table
from wafercomplete._writers.folder import check_file_target, staged_file


@dataclass(frozen=True)
class PlanJob:
    inputs: tuple[str, ...]
    output: Path
    reading: ReadOptions = field(default_factory=ReadOptions)
    site_options: SiteOptions = field(default_factory=SiteOptions)
    count: int | None = None  # the budget; without it, `sampling_ratio` of all sites
    sampling_ratio: float | None = None
    per_map: bool = False
    card: tuple[int, int] = (1, 1)
    seed: int = 0


def run_plan(job: PlanJob, progress: Progress = no_progress) -> Plan:
    progress("reading", 0)
    data = read_inputs(job.inputs, job.reading, need_values=False)
    protected = [*(Path(file.path) for file in data.files), *filter(None, [job.site_options.file])]
    check_file_target(job.output, protected)
    # The choice is among the sites that `predict` would fill, but a bare list is complete as it stands.
    if job.site_options != SiteOptions() or not np.isnan(data.values).all():
        data = with_sites_to_predict(data, job.site_options, job.reading)[0]
    count = job.count or max(round((job.sampling_ratio or 0) * len(data.x)), 1)
    plan = make_plan(data, count, per_map=job.per_map, card=job.card, seed=job.seed, progress=progress)
    with staged_file(job.output, protected) as path:
        write_table(path, plan.columns())
    return plan
