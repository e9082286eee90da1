"""The questions that a fit and a study answer alike. Each imports what it needs."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec

import numpy as np

from hbest.base.checks import Label
from hbest.base.errors import DataWarning, DesignError, HbestWarning, InputError
from hbest.inputs.bands import Bands
from hbest.inputs.bands import relative as with_shares
from hbest.inputs.vectors import as_vector
from hbest.posterior import terms
from hbest.posterior.resampling import RESAMPLES, Channels

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from numpy.typing import ArrayLike

Arguments = ParamSpec("Arguments")
_NOTHING = "there is nothing to compare; pass groups=, conditions= or covariates= to sample()"


def issue(found: Iterable[HbestWarning | str | None], warn: bool, depth: int = 3) -> None:
    """Give each warning once, as from the caller of the function that calls this."""
    distinct = {str(warning): warning for warning in found if warning} if warn else {}
    # The wrapper of past_filters is no caller.
    depth += bool(distinct) and sys._getframe(depth - 1).f_globals is globals()
    for warning in distinct.values():
        warnings.warn(
            DataWarning(warning) if isinstance(warning, str) else warning, stacklevel=depth
        )


def past_filters(method: Callable[Arguments, xr.Dataset]) -> Callable[Arguments, xr.Dataset]:
    """Lets a method's ``freqs`` reach where the fit would have, but for filters. They get NaN."""
    parameters = inspect.signature(method)

    @wraps(method)
    def wrapped(*args: Arguments.args, **options: Arguments.kwargs) -> xr.Dataset:
        given = parameters.bind(*args, **options)
        source, freqs = given.arguments["self"], given.arguments.get("freqs")
        fitted = getattr(source, "fullest", source).frequency_range
        if freqs is None or fitted.wanted is None:
            return method(*args, **options)
        freqs = as_vector([freqs] if np.isscalar(freqs) else freqs, "freqs")
        if (inside := fitted.contains(freqs)).all() or not fitted.is_wanted(freqs).all():
            return method(*args, **options)
        given.arguments["freqs"] = np.unique(freqs[inside]) if inside.any() else [fitted.fmin]
        found = method(*given.args, **given.kwargs).reindex(frequency=freqs)
        span = f"{fitted.fmin:g} to {fitted.fmax:g} Hz"
        issue(
            [f"filters leave only {span}, so the rest is NaN; to fit it, set fmin and fmax"], True
        )
        return found

    return wrapped


def _chosen(channels: Channels, a: Any, b: Any, within: Any) -> list[terms.Contrast]:
    """The pair that is named, or else all pairs."""
    if (a is None) != (b is None):
        raise InputError("name two groups or two conditions, or neither")
    design = channels.fullest.design
    return terms.pairs(design, within=within) if a is None else [terms.pair(design, a, b, within)]


def bounded(
    channels: Channels,
    contrasts: Sequence[terms.Contrast],
    bands: Bands,
    prob: float,
    relative: bool,
    warn: bool,
    margin: float | None = None,
) -> list[pd.DataFrame]:
    """Each contrast's table of bands, with bounds over them all, and the warnings that are due."""
    from hbest.posterior import powers, significance, simultaneous

    asked = with_shares(bands, channels.fullest.frequency_range) if relative else bands
    sources = simultaneous.powers(channels, asked)
    found = simultaneous.ratios(channels, sources, contrasts, prob, margin=margin)
    if warn:
        flags = powers.flag_warning(channels.fullest, bands)
        issue([flags, *significance.doubts(channels, contrasts)], warn, depth=4)
    return found


class Comparisons:
    """Tests, regions, pairs and plans. In a study, each holds over all channels together."""

    def test(
        self: Any,
        a: Label | None = None,
        b: Label | None = None,
        within: Label | None = None,
        *,
        bands: Bands | None = None,
        resamples: int = RESAMPLES,
        seed: int | None = None,
        threads: int | None = None,
        warn: bool = True,
    ) -> pd.DataFrame:
        """Do the spectra differ anywhere? The columns are term, statistic and p_value.

        There is a row for the groups, the conditions, their interaction and each covariate, or one
        row for the pair ``a`` and ``b``. Each p-value allows for every frequency, channel and pair
        in its term. The statistic is near 1 where nothing differs.

        It looks at the shape of the whole spectrum, and at the power in ``bands`` and any ratio of
        two of them: by default those that the fit was made for, or else octaves. ``seed`` defaults
        to the fit's own.

        Raises
        ------
        DesignError
            If the design can answer none of the rows. Where it can answer some, the others are NaN,
            and a warning says why.
        """
        from hbest.posterior import significance

        channels = Channels(self, resamples, seed, threads)
        if a is None and b is None and within is None:
            own = terms.terms(channels.fullest.design)
        else:
            pairs = _chosen(channels, a, b, within)
            name = pairs and (f"{pairs[0].kind}s" if a is None else pairs[0].name)
            own = [terms.Term(name, pairs)] if name else []
        if not own:
            raise DesignError(_NOTHING)
        verdicts = [significance.verdict(channels, term, bands) for term in own]
        if all(one.refusal for one in verdicts):
            raise DesignError(". Also, ".join(one.refusal for one in verdicts))
        # A refusal is the only account of a row without numbers, so it is always given.
        issue([one.refusal for one in verdicts], warn=True)
        issue([note for one in verdicts for note in one.notes], warn)
        return significance.table(verdicts)

    @past_filters
    def regions(
        self: Any,
        a: Label,
        b: Label,
        freqs: ArrayLike | None = None,
        *,
        within: Label | None = None,
        resamples: int = RESAMPLES,
        seed: int | None = None,
        threads: int | None = None,
        warn: bool = True,
    ) -> xr.Dataset:
        """Where ``a`` and ``b`` differ, over frequency or over (channel, frequency).

        ``estimate`` is the log ratio. ``p_value`` is that of the cluster of neighbouring
        frequencies and electrodes that a point lies in, or 1 outside any. It allows for the whole
        map. A cluster holds a difference somewhere, but its edges carry no guarantee. The
        coordinate ``cluster`` numbers them, with a minus sign where ``a`` is lower.

        Raises
        ------
        DesignError
            If the design cannot answer.
        """
        from hbest.posterior import significance

        channels = Channels(self, resamples, seed, threads)
        pair = [terms.pair(channels.fullest.design, a, b, within)]
        (found,), notes = significance.regions(channels, pair, freqs)
        notes += significance.unlike_lengths(channels, pair)
        issue(notes + significance.confounded(channels, pair), warn)
        return found.dataset()

    def pairwise(
        self: Any,
        bands: Bands,
        prob: float = 0.95,
        *,
        baseline: Label | Sequence[Label] | None = None,
        within: Label | None = None,
        margin: float | None = None,
        relative: bool = False,
        warn: bool = True,
    ) -> pd.DataFrame:
        """``compare`` for every pair of groups and of conditions, after columns ``a`` and ``b``.

        ``simultaneous_lower`` and ``simultaneous_upper`` hold over the whole table together. With a
        ``baseline``, the other groups or conditions are compared only with that one.
        """
        from hbest.posterior import simultaneous

        channels = Channels(self)
        if not (pairs := terms.pairs(channels.fullest.design, baseline, within)):
            raise DesignError(
                "there are no pairs to compare; pass groups= or conditions= to sample()"
            )
        tables = bounded(channels, pairs, bands, prob, relative, warn, margin)
        return simultaneous.stacked(tables, a=[one.a for one in pairs], b=[one.b for one in pairs])

    def plan(
        self: Any,
        bands: Bands,
        ratio: float,
        power: float = 0.8,
        *,
        a: Label | None = None,
        b: Label | None = None,
        within: Label | None = None,
        prob: float = 0.95,
        warn: bool = True,
    ) -> pd.DataFrame:
        """How many ``people``, in all, a new study of this design needs to show ``ratio``.

        With that many, one band's interval from ``compare`` leaves out 1 with chance ``power``. The
        new study has this one's shares of groups, dropout and length of recording. The size suits
        every pair, unless ``a`` and ``b`` name one. A lone group plans for two equal groups.
        """
        from hbest.posterior import measures, planning, powers, significance, simultaneous

        channels = Channels(self)
        pairs, sources = _chosen(channels, a, b, within), simultaneous.powers(channels, bands)
        sizes = np.array(
            [planning.people_needed(one, pairs, [ratio], power, prob)[0] for one in sources]
        )
        if warn:
            doubts = significance.doubts(channels, pairs) if pairs else []
            issue([powers.flag_warning(channels.fullest, bands), *doubts], warn)
        columns = {} if channels.names is None else {"channel": channels.names}
        found = measures.table(
            columns, "band", list(sources[0].bands), {"people": sizes.astype(int)}
        )
        found.attrs["description"] = "People in all, over every group."
        return found
