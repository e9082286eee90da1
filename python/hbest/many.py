"""Many separate fits, on threads, processes or a Dask cluster."""

import hashlib
import inspect
import json
import os
import re
import secrets
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hbest.base import core
from hbest.base.checks import Label, label, listing, whole
from hbest.base.errors import DataWarning, FileError, HbestError, HbestWarning, InputError
from hbest.base.files import PathLike, as_path
from hbest.base.pools import outcomes
from hbest.fit import Fit, load
from hbest.inputs.design import ARGUMENTS
from hbest.inputs.frequencies import FrequencyRange
from hbest.inputs.prior import prior_settings
from hbest.inputs.series import as_cohort
from hbest.preparation.pipeline import as_recipe, designed
from hbest.readers.event_sources import marker_of
from hbest.sampling import sample

# These change how a fit runs, but not its draws.
_INCIDENTAL = {"threads", "progress", "timeout", "cancel", "max_memory", "warn"}


class Job:
    """A data set with options of its own, such as its ``groups``, for :func:`sample_many`."""

    def __init__(self, series: Any, **options: Any) -> None:
        self.series, self.options = series, options


@dataclass(eq=False)
class Batch(Mapping[Label, Fit]):
    """The finished fits by name, in the order given. Looking up a failed one raises its error.

    Attributes
    ----------
    errors
        The exception of each data set that failed.
    reused
        The names of the fits that were loaded from the output folder.
    """

    fits: dict[Label, Fit] = field(default_factory=dict, repr=False)
    errors: dict[Label, BaseException] = field(default_factory=dict)
    reused: list[Label] = field(default_factory=list)

    def __getitem__(self, name: Label) -> Fit:
        if name in self.errors:
            raise KeyError(f"data set {name!r} failed: {self.errors[name]}") from self.errors[name]
        return self.fits[name]

    def __iter__(self) -> Iterator[Label]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)


def sample_many(
    datasets: Any,
    *,
    executor: Any = None,
    seed: int | None = None,
    out: PathLike | None = None,
    **options: Any,
) -> Batch:
    """Run :func:`hbest.sample` on each data set: channels, epochs or replicates.

    Parameters
    ----------
    datasets
        A dict or list. Each value is what ``sample`` takes as ``series``, or a :class:`Job`.
    executor
        Any :class:`concurrent.futures.Executor`, or a Dask client. The default is a thread for
        each core. Each fit uses one thread unless ``threads`` says otherwise.
    seed
        Each data set's seed is derived from this and its name, so results do not depend on the
        executor, the order, or the other data sets.
    out
        A folder in which each fit is saved as it finishes. A rerun loads those whose data,
        settings and hbest version are unchanged, and replaces the others.
    **options
        Passed to every ``sample`` call.

    Returns
    -------
    Batch
        A data set that fails is in its ``errors``, with a warning, and the others go on.
    """
    batch = run_jobs(datasets, options, executor=executor, seed=seed, out=out)
    _announce(batch, options.get("warn", True))
    return batch


def run_jobs(
    datasets: Any,
    options: dict[str, Any],
    *,
    executor: Any,
    seed: int | None,
    out: PathLike | None = None,
    workers: int | None = None,
    opener: Callable[[Any], Any] | None = None,
) -> Batch:
    """:func:`sample_many` without its warnings. Without an executor, it uses ``workers``
    threads. An ``opener`` makes the series of a job when its turn comes."""
    jobs = _jobs(datasets, options)
    root = secrets.randbits(53) if seed is None else whole(seed, "seed")
    folder = None if out is None else _folder(out)
    batch, stop = Batch(), threading.Event()
    defaults: dict[str, Any] = {"threads": 1, "progress": False} | (
        {"cancel": stop} if executor is None else {}
    )
    tasks, keys = {}, {}
    for name, job in jobs.items():
        try:
            keys[name] = "" if folder is None else _fingerprint(job, seed)
        except Exception as error:  # Bad data, which loses no other data set.
            batch.errors[name] = error
            continue
        if folder is not None and (earlier := _earlier(_path(folder, name), keys[name])):
            batch.fits[name] = earlier
            batch.reused.append(name)
        else:
            tasks[name] = (
                opener,
                job.series,
                defaults | {"seed": derived_seed(root, name)} | job.options | {"warn": False},
            )
    with ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(ThreadPoolExecutor(workers or core.available_threads()))
        # On Ctrl-C, drop the waiting fits and stop the running ones before the pool is joined.
        stack.callback(stop.set)
        for name, outcome in stack.enter_context(
            closing(outcomes(_as_executor(executor), _run, tasks))
        ):
            if isinstance(outcome, BaseException):
                batch.errors[name] = outcome
                continue
            batch.fits[name] = outcome
            if folder is not None:
                _save(outcome, _path(folder, name), keys[name])
    batch.fits = {name: batch.fits[name] for name in jobs if name in batch.fits}
    return batch


def derived_seed(seed: int, name: Label) -> int:
    """The seed that :func:`sample_many` gives the data set ``name``."""
    return int.from_bytes(hashlib.sha256(f"{seed}/{name}".encode()).digest()[:8]) >> 11


def _run(opener: Callable[[Any], Any] | None, series: Any, options: dict[str, Any]) -> Fit:
    return sample(opener(series) if opener else series, **options)


def _jobs(datasets: Any, options: dict[str, Any]) -> dict[Label, Job]:
    if (
        isinstance(datasets, str | bytes)
        or not hasattr(datasets, "__iter__")
        or hasattr(datasets, "columns")
    ):
        raise InputError("datasets must be a dict or a list, with one entry for each fit")
    known = list(inspect.signature(sample).parameters)[1:]
    jobs: dict[Label, Job] = {}
    seen = set()
    for name, data in datasets.items() if isinstance(datasets, Mapping) else enumerate(datasets):
        job = data if isinstance(data, Job) else Job(data)
        if unknown := [option for option in options | job.options if option not in known]:
            raise InputError(f"sample() has no option {listing(unknown)}; check the spelling")
        if str(label(name)) in seen:
            raise InputError(f"data set name {name!r} is used twice; make the names unique")
        seen.add(str(label(name)))
        jobs[label(name)] = Job(job.series, **options | job.options)
    return jobs


def _as_executor(executor: Any) -> Executor:
    pool: Executor = (
        executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    )
    if not callable(getattr(pool, "submit", None)):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}"
        )
    return pool


def _folder(out: PathLike) -> Path:
    try:
        os.makedirs(as_path(out), exist_ok=True)
    except OSError as error:
        raise FileError(
            f"the folder {out} cannot be made ({error.strerror}); choose another"
        ) from None
    return as_path(out)


def _path(folder: Path, name: Label) -> Path:
    """A file name that is safe on any system, and distinct even where case is ignored."""
    digest = hashlib.sha256(str(name).encode()).hexdigest()[:8]
    return folder / f"{re.sub(r'[^A-Za-z0-9_-]', '_', str(name))[:60]}-{digest}.nc"


def _fingerprint(job: Job, seed: int | None) -> str:
    bound = inspect.signature(sample).bind(job.series, **job.options)
    bound.apply_defaults()
    settings = {name: value for name, value in bound.arguments.items() if name not in _INCIDENTAL}
    series, events = settings.pop("series"), settings.pop("events")
    cohort = as_cohort(series, settings["fs"], marker_of(events))
    band = FrequencyRange.checked(cohort.fs, *map(settings.get, ("fmin", "fmax", "exclude")))
    recipe = as_recipe(band, keep_constant=settings["keep_constant"], window=settings["window"])
    given = {key: settings.pop(key) for key in ARGUMENTS}
    paths = getattr(series, "paths", {})
    cohort, design = designed(cohort, given, events, settings.pop("labels"), recipe, paths)
    settings["prior"] = prior_settings(settings["prior"])
    described: list[Any] = [
        core.__version__,
        seed,
        settings,
        cohort.names,
        [(len(one.values), one.fs, len(one.seams)) for one in cohort.series],
    ]
    described += [
        design.groups,
        design.membership,
        design.covariates,
        design.subjects,
        design.conditions,
    ]
    digest = hashlib.sha256(json.dumps(described, default=str).encode())
    for values in (*(one.values for one in cohort.series), design.values):
        digest.update(values.tobytes())
    return digest.hexdigest()


def _earlier(path: Path, key: str) -> Fit | None:
    """The saved fit, if it is of the same data and settings. A file that is not ours to replace
    is moved aside."""
    if not path.exists():
        return None
    try:
        fit = load(path)
        if "fingerprint" in fit.context:
            return fit if fit.context["fingerprint"] == key else None
    except FileError:
        pass
    aside = path.rename(path.with_suffix(f".{secrets.token_hex(4)}.bak"))
    warnings.warn(
        DataWarning(f"{path} was not a readable fit of this batch; it is now {aside.name}"),
        stacklevel=3,
    )
    return None


def _save(fit: Fit, path: Path, key: str) -> None:
    fit.context["fingerprint"] = key
    try:
        fit.save(path)
    except HbestError as error:
        warnings.warn(DataWarning(f"{error}. The fit is still returned"), stacklevel=3)


def _announce(batch: Batch, warn: bool) -> None:
    if batch.errors:
        causes = "; ".join(f"{name!r}: {error}" for name, error in list(batch.errors.items())[:5])
        message = f"{len(batch.errors)} data set(s) failed and are in .errors. {causes}"
        warnings.warn(DataWarning(message), stacklevel=3)
    if warn and (names := [name for name, fit in batch.fits.items() if fit.warnings]):
        message = (
            f"the fits of {listing(names)} have .warnings, such as: {batch[names[0]].warnings[0]}"
        )
        warnings.warn(HbestWarning(message), stacklevel=3)
