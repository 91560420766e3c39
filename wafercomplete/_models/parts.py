"""The parts that each method blends, fitted together."""

from dataclasses import dataclass, field

import numpy as np

from wafercomplete._models.samples import Predictor, Samples
from wafercomplete._models.simple import Surface, flat_guess
from wafercomplete._models.vbcp.fit import CPFit, fit_vbcp, refit_vbcp
from wafercomplete._progress import Progress


@dataclass(frozen=True)
class Parts:
    predictors: dict[str, Predictor] = field(default_factory=dict)
    cp: CPFit | None = None


def spikes(samples, held, method, rng, progress):
    return np.zeros(len(samples), bool), None


def fit_parts(
    samples: Samples, method: str, max_rank: int, start: None, rng: np.random.Generator, progress: Progress
) -> Parts:
    if method == "virtual-probe":
        return Parts({method: _virtual_probe(samples, rng)})
    cp = fit_vbcp(samples, max_rank, rng, progress=progress)
    return Parts({"vbcp": cp.posterior, **({} if method == "vbcp" else {"flat": flat_guess(samples)})}, cp)


def refit_parts(samples: Samples, start: Parts, rng: np.random.Generator) -> Parts:
    if start.cp is None:
        return Parts({"virtual-probe": _virtual_probe(samples, rng)})
    cp = refit_vbcp(samples, start.cp)
    return Parts(
        {"vbcp": cp.posterior, **({"flat": flat_guess(samples)} if "flat" in start.predictors else {})}, cp
    )


def _virtual_probe(samples: Samples, rng: np.random.Generator) -> Surface:
    from wafercomplete._models.virtual_probe import virtual_probe

    layout, flat = samples.layout, flat_guess(samples)
    grid = np.full((layout.maps, layout.column.max() + 1, layout.row.max() + 1), np.nan)
    grid[samples.map, layout.column[samples.site], layout.row[samples.site]] = samples.value
    mean = virtual_probe(grid, rng)[:, layout.column, layout.row]
    return Surface(np.where(samples.counts[:, None] > 0, mean, flat.mean), flat.variance, flat.noise)
