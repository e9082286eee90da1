"""What a fit holds. Slow libraries are imported by the methods that need them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeAlias
from weakref import WeakValueDictionary, ref

import numpy as np

from hbest.base import core
from hbest.base.checks import Array, Label
from hbest.base.errors import HbestWarning
from hbest.inputs.design import Design
from hbest.inputs.frequencies import FrequencyRange
from hbest.posterior.context import Context
from hbest.preparation.excerpts import Excerpts
from hbest.preparation.periodogram import Periodogram
from hbest.preparation.windows import Windows

if TYPE_CHECKING:
    import xarray as xr

Level: TypeAlias = Literal["population", "condition", "subject", "individual", "window"]
Method: TypeAlias = Literal["members", "spectrum"]
#: Each array, with the names of its axes.
Variables: TypeAlias = dict[str, tuple[tuple[str, ...], Array]]
# The core's copy of a fit's data serves all who ask while anyone holds it, and no longer.
_IN_USE: WeakValueDictionary[ref[Record], core.Data] = WeakValueDictionary()

_STAND_IN = Periodogram(np.ones(2), np.ones(2), 1.0, 0, 0, 0)


def core_data(
    names: Sequence[Label],
    design: Design,
    periodograms: Sequence[Periodogram] | None,
    windows: Windows | None,
    fitted: FrequencyRange,
) -> core.Data:
    """The series, or their windows, with their labels, as the core takes them. Without
    ``periodograms`` it is only an outline, which serves to regress any figures on the design."""
    owners = windows.owners if windows else list(range(len(names)))
    own = periodograms and (windows.periodograms if windows else periodograms)
    parts = zip(owners, own or [_STAND_IN] * len(owners), strict=True)
    groups, subjects, conditions = (
        [factor.codes[at] for at in owners] if factor else []
        for factor in (design.grouping, design.subjects, design.conditions)
    )
    data = core.Data(
        [(str(names[at]), p.angles, p.ordinates, p.weight) for at, p in parts],
        groups,
        design.values[:, owners].tolist(),
        subjects,
        conditions,
        owners if windows else [],
        fitted.power_law,
    )
    data.name_covariates(design.covariates)
    return data


@dataclass(eq=False, repr=False)
class Record:
    """Posterior draws, with the data and settings that they came from.

    Attributes
    ----------
    variables
        Each array from the sampler, by name, as (dimensions, values).
    settings
        What the fit used, with its seed and with defaults filled in.
    series
        The series' names.
    design
        Their groups, subjects, conditions and covariates.
    periodograms
        What the sampler was given for each series.
    warnings
        What :func:`hbest.sample` warned of.
    context
        Notes for reports: see :class:`hbest.posterior.context.Context`.
    windows
        Each window's series, times and periodogram, if the fit has windows.
    threads
        The most threads that its summaries use, or None for all. It is not saved to a file.
    excerpts
        What a reference is built from, if the fit has kept that.
    """

    variables: Variables
    settings: dict[str, Any]
    series: list[Label]
    design: Design
    periodograms: list[Periodogram]
    warnings: list[HbestWarning] = field(default_factory=list)
    context: Context = field(default_factory=Context)
    windows: Windows | None = None
    threads: int | None = None
    excerpts: Excerpts | None = None

    def array(self, name: str) -> Array:
        """The values of one of ``variables``."""
        return self.variables[name][1]

    @property
    def groups(self) -> list[Label]:
        """The groups' names. Without ``groups=``, there is one, ``"all"``."""
        return self.design.groups

    @property
    def unit(self) -> str:
        """The unit of the series, where it is known."""
        return str(self.context.get("unit", "units"))

    @property
    def frequency_range(self) -> FrequencyRange:
        """The sampling rate and the fitted frequencies."""
        s = self.settings
        exclude = tuple((low, high) for low, high in s.get("exclude", ()))
        wanted = (s["wanted"][0], s["wanted"][1]) if s.get("wanted") else None
        return FrequencyRange(
            s["fs"], s["fmin"], s["fmax"], exclude, s.get("exponent", 0.0), wanted
        )

    @property
    def conditions(self) -> list[Label]:
        """The conditions' names, if ``conditions=`` was given."""
        return self.design.conditions.levels if self.design.conditions else []

    @property
    def subjects(self) -> list[Label]:
        """The subjects' names, if ``subjects=`` was given."""
        return self.design.subjects.levels if self.design.subjects else []

    def leaves(self) -> tuple[core.Data, Array]:
        """What was fitted, be it series or windows, and the posterior mean of each."""
        if (data := _IN_USE.get(key := ref(self))) is None:
            data = _IN_USE[key] = core_data(
                self.series, self.design, self.periodograms, self.windows, self.frequency_range
            )
        return data, self.array("window_mean" if self.windows else "individual_mean")

    def outline(self) -> tuple[core.Data, Array]:
        """:meth:`leaves` without the ordinates, which are costly to copy, check and hold."""
        data = core_data(self.series, self.design, None, self.windows, self.frequency_range)
        return data, self.array("window_mean" if self.windows else "individual_mean")

    @property
    def coordinates(self) -> dict[str, Sequence[Label]]:
        """The labels along each dimension of ``variables``."""
        draws, thin = self.settings["draws"], self.settings["individual_thin"]
        labels: dict[str, Sequence[Label]] = {
            dim: range(size)
            for dims, values in self.variables.values()
            for dim, size in zip(dims, values.shape, strict=True)
        }
        labels.update(series=self.series, group=self.groups, covariate=self.design.covariates)
        labels["condition"] = self.design.condition_names
        labels["individual_draw"] = range(0, draws, thin or 1)
        return labels

    @property
    def drawn_variables(self) -> list[str]:
        """The names of the ``variables`` that hold draws. The others are summaries."""
        drawn = {"draw", "individual_draw"}
        return [name for name, (dims, _) in self.variables.items() if drawn & set(dims)]

    def dataset(self, names: Sequence[str]) -> xr.Dataset:
        """Some of ``variables`` with their labels. The values are shared, not copied."""
        import xarray as xr

        chosen = {name: self.variables[name] for name in names}
        used = {dim for dims, _ in chosen.values() for dim in dims}
        return xr.Dataset(chosen, {k: list(v) for k, v in self.coordinates.items() if k in used})

    @property
    def posterior(self) -> xr.Dataset:
        """The draws, on the paper's scale: white noise of variance v has log spectrum log v.

        ``population`` is (chain, draw, group, basis) and ``individual`` is (chain, draw, series,
        basis), where basis 0 is the intercept. ``tau``, ``zeta`` and the adaptive model's further
        parameters are there if the model has them.
        """
        return self.dataset(self.drawn_variables)
