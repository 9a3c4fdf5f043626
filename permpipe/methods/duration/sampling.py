"""NUTS, through nutpie, and its diagnostics, through ArviZ."""

import itertools
import warnings
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.special import expit

from permpipe.engine.arrays import Flags, Floats
from permpipe.errors import InputError
from permpipe.methods.duration.priors import Posterior
from permpipe.progress import reporter


@dataclass(frozen=True, eq=False)
class Chains:
    hazard: Floats  # chain, draw, day; without the last day, on which it is 1
    diverging: Flags
    gradients: float  # a draw, on average
    target_accept: float


def require_sampler() -> None:
    """Quick: the sampler takes seconds to import."""
    if not all(find_spec(name) for name in ("nutpie", "arviz", "threadpoolctl")):
        raise InputError(
            "The duration method needs the sampler nutpie, which is an optional extra. Install "
            "it from permpipe's folder with: pip install '.[duration]'"
        )


def _imported(name: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ announces its next version
        return import_module(name)


def warmup(draws: int) -> int:
    return max(150, draws * 3 // 5)


def sample(posterior: Posterior, draws: int, chains: int, seed: int, threads: int) -> Chains:
    """Each chain has its own stream of `seed`, so the draws do not depend on `threads`."""
    for target_accept in posterior.target_accepts:
        found = _nuts(posterior, target_accept, draws, chains, seed, threads)
        if not found.diverging.any():
            break
    return found


def _nuts(
    posterior: Posterior, target_accept: float, draws: int, chains: int, seed: int, threads: int
) -> Chains:
    nutpie, start = _imported("nutpie"), posterior.start
    tell, drawn = reporter(), itertools.count(1)

    def record(point: Floats) -> dict[str, Floats]:
        tell(next(drawn) / (chains * (warmup(draws) + draws)))
        return {"logits": posterior.logits(point)}

    model = _imported("nutpie.compiled_pyfunc").from_pyfunc(
        len(start),
        lambda: posterior.density,
        lambda *_: record,
        [np.dtype(np.float64)],
        [posterior.logits(start).shape],
        ["logits"],
        make_initial_point_fn=lambda seed: (
            start + np.random.default_rng(seed).uniform(-1, 1, len(start))
        ),
    )
    # Were it blocking, an interrupt would return the unfinished chains as if they were whole.
    running = nutpie.sample(
        model,
        draws=draws,
        tune=warmup(draws),
        chains=chains,
        cores=min(threads, chains),
        seed=seed,
        target_accept=target_accept,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
    )
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    except RuntimeError as error:
        if "initialization" not in str(error):
            raise
        raise InputError(
            "The sampler found no duration under which these tests could occur. Check "
            "`total_episodes` and `sensitivity` against the data."
        ) from None
    statistics = trace.sample_stats
    return Chains(
        expit(trace.posterior["logits"].to_numpy()),
        statistics["diverging"].to_numpy(),
        float(statistics["n_steps"].mean()),
        target_accept,
    )


def mixing(values: Floats) -> tuple[float, float]:
    """Rank-normalised split R-hat and bulk effective sample size, from chains in rows."""
    arviz = _imported("arviz")
    if len(values) == 1:  # ArviZ wants two chains
        values = values[0, : values.size // 2 * 2].reshape(2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(arviz.rhat(values)), float(arviz.ess(values))
