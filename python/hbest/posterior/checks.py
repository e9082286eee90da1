"""Does a fit agree with its data? These checks need no draws, so they cost little beside it."""

from collections.abc import Iterable

import numpy as np

from hbest.base import core
from hbest.base.checks import Array, Label, listing
from hbest.base.errors import DataWarning, HbestWarning, ModelWarning
from hbest.posterior import curves, measures, questions
from hbest.posterior.record import Record
from hbest.preparation.periodogram import Periodogram

#: The most that a group's log spectrum may lie from its members' mean, as a root mean square.
MAX_DISTANCE = 0.25
#: Left-over structure matters once its root mean square, in log power, reaches this.
MAX_MISFIT = 0.3
#: A stretch of the periodogram matters once it is this many times the fit, and this share of all.
MAX_EXCESS, MIN_SHARE = 1.5, 0.02
#: A series is outlying this far from the rest, in log power and in multiples of their own distance.
OUTLYING, OUTLYING_MULTIPLE = 2.5, 4.0
# Copies are looked for among series whose first so many ordinates rise and fall alike.
_COMPARED = 40


def check(fit: Record) -> list[HbestWarning]:
    """See :meth:`hbest.Fit.check`."""
    found = [_parted(fit), _copies(fit)]
    # Under one spectrum for a whole group, residuals mostly show that the series differ.
    if fit.settings["model"] != "common":
        found += [_outliers(fit), _misfit(fit) or _missed_peaks(fit)]
    if fit.settings["sampler"] == "published":
        found.append(
            ModelWarning(
                "the setting sampler='published' is the algorithm as printed. It does not sample "
                "the posterior, and its intervals are too narrow; use it only to reproduce the "
                "paper"
            )
        )
    return [warning for warning in found if warning is not None]


def _leaves(fit: Record) -> tuple[Array, list[Periodogram]]:
    if fit.windows:
        return fit.array("window_mean"), fit.windows.periodograms
    return fit.array("individual_mean"), fit.periodograms


def _owners(fit: Record, leaves: Iterable[int]) -> list[Label]:
    """The series that these periodograms belong to, each once."""
    return list(
        dict.fromkeys(fit.series[fit.windows.owners[at] if fit.windows else at] for at in leaves)
    )


def distances(fit: Record) -> Array:
    """Each group's root mean square distance from its members' mean, adjusted for covariates.

    The basis is orthonormal, so that is the distance between their coefficients.
    """
    members = _leaves(fit)[0]
    if len(fit.series) > 1:
        weights = measures.padded(fit, questions.margins(fit.design, "population", None)[2])
        members = core.contrasts(*fit.outline(), members, weights, together=True)[0]
    else:
        members = members.mean(axis=0)
    found: Array = np.linalg.norm(fit.array("population").mean(axis=(0, 1)) - members, axis=1)
    return found


def _parted(fit: Record) -> HbestWarning | None:
    draws, found = curves.flat(fit.array("population")), distances(fit)
    # A short run's mean is itself uncertain, and unbalanced subjects can be weighed in other ways.
    doubt = 3 / np.sqrt(len(draws)) + 0.5 * bool(fit.subjects)
    parted = np.flatnonzero(found > MAX_DISTANCE + doubt * np.sqrt(draws.var(axis=0).sum(axis=1)))
    if not parted.size:
        return None
    remedy = "refit with model='adaptive'"
    if fit.settings["model"] == "adaptive":
        remedy = "an earlier hbest could give such a fit, so refit it with this one"
    return ModelWarning(
        f"the spectrum of group {listing([fit.groups[at] for at in parted])} lies up to "
        f"{np.exp(min(found.max(), 700)):.2g}-fold from the mean of its own members, so it and its "
        f"differences are wrong; {remedy}"
    )


def _copies(fit: Record) -> HbestWarning | None:
    """Finds the same recording under two names, even if one was rounded or rescaled."""
    first: dict[bytes, int] = {}
    pairs = []
    for at, own in enumerate(fit.periodograms):
        head = own.ordinates[:_COMPARED]
        earlier = first.setdefault((head[1:] > head[:-1]).tobytes(), at)
        other = fit.periodograms[earlier].ordinates
        alike = earlier != at and len(other) == len(own.ordinates)
        ratios = np.log((own.ordinates + 1e-300) / (other + 1e-300)) if alike else None
        if ratios is not None and np.median(np.abs(ratios - np.median(ratios))) < 0.01:
            pairs.append(f"{fit.series[at]!r} is a copy of {fit.series[earlier]!r}")
    if not pairs:
        return None
    more = f", and {len(pairs) - 10} more are copies" * (len(pairs) > 10)
    return DataWarning(
        f"series {', and '.join(pairs[:10])}{more}. A copy counts as one more recording, which "
        "makes every result too sure; remove it"
    )


def outlying(fit: Record) -> tuple[np.ndarray, Array]:
    """The series that lie far from their group, farthest first, and every series' log level
    against its group's median."""
    means, cells = fit.array("individual_mean"), fit.design.cells
    offsets = means - np.median(means, axis=0)
    for cell in np.flatnonzero(np.bincount(cells) >= 3):
        offsets[cells == cell] -= np.median(offsets[cells == cell], axis=0)
    sizes = np.linalg.norm(offsets, axis=1)
    odd = np.flatnonzero(sizes > max(OUTLYING, OUTLYING_MULTIPLE * np.median(sizes)))
    return odd[np.argsort(-sizes[odd])], offsets[:, 0]


def worst_fitted(fit: Record) -> Label:
    """The series whose periodogram the basis follows least well."""
    return _owners(fit, [int(misfit(fit)[1].argmax())])[0]


def _outliers(fit: Record) -> HbestWarning | None:
    odd, levels = outlying(fit)
    if not odd.size:
        return None
    verb, worst = ("are", "the first") if len(odd) > 1 else ("is", "it")
    return DataWarning(
        f"series {listing([fit.series[at] for at in odd])} {verb} far from the others: {worst} has "
        f"{np.exp(min(levels[odd[0]], 700)):.2g} times their typical power. It counts fully in "
        "its group's mean; check it for a dead sensor, artefacts or other units, and remove it "
        "if so"
    )


def _missed_peaks(fit: Record) -> HbestWarning | None:
    """Holds each fit against its periodogram in narrow stretches, where :func:`misfit`, which is a
    mean over the whole range, would dilute a lone peak."""
    (means, parts), fitted = _leaves(fit), fit.frequency_range
    count = 2 * fit.settings["n_basis"] + 2
    angles = np.pi * (np.arange(4 * count) + 0.5) / (4 * count)
    law = fitted.log_offset(fitted.frequencies(angles)) - np.log(2 / fitted.fs)
    psi = curves.basis(angles, means.shape[1])
    missed, grid = [], None
    for at, (mean, own) in enumerate(zip(means, parts, strict=True)):
        if own.angles is not grid:  # Series of one length share theirs.
            grid = own.angles
            fine = np.minimum(grid * (4 * count / np.pi), 4 * count - 1).astype(np.intp)
            stretch, counts = fine // 4, np.bincount(fine, minlength=4 * count).reshape(count, 4)
            sizes = counts.sum(axis=1)
        expected = np.exp((psi @ mean + law).clip(-600, 600)).reshape(count, 4)
        sums, fits = np.bincount(stretch, own.ordinates, count), (counts * expected).sum(axis=1)
        ratio = (sums / np.maximum(fits, 1e-300)).clip(1, 1e12)
        deviance = 2 * own.weight * sizes * (ratio - 1 - np.log(ratio))
        poor = (ratio > MAX_EXCESS) & (deviance > 30) & (sums > MIN_SHARE * sums.sum())
        # Drift always outgrows the cosines at 0 Hz.
        poor[0] &= fitted.fmin > 0
        if poor.any():
            missed.append((ratio[poor].max(), at, int(np.argmax(ratio * poor))))
    if not missed:
        return None
    missed.sort(reverse=True)
    excess, _, place = missed[0]
    frequency = fitted.frequencies(np.array(np.pi * (place + 0.5) / count))
    is_limited = fit.settings["n_basis"] >= (fit.leaves()[0].basis_limit() or np.inf)
    remedy = "use longer segments" if is_limited else "narrow fmin and fmax or raise n_basis"
    if fit.settings["sampler"] == "variational":
        remedy += (
            ". Near such a peak, the variational spectra of all that person's recordings may be "
            "far off; sampler='fast' is exact, and says whether it has mixed"
        )
    return ModelWarning(
        f"the spectrum of series {listing(_owners(fit, (at for _, at, _ in missed)))} smooths "
        f"over a narrow peak: near {frequency:.2g} Hz the periodogram is {excess:.2g} times the "
        f"fit. Band powers under the default model allow for it; for sharper spectra, {remedy}"
    )


def misfit(fit: Record) -> tuple[Array, Array]:
    """What the basis misses in each periodogram: its size in log power, and a z score.

    Under a good fit, the next cosine coefficients of periodogram / fit are independent with a
    known variance, so their sum of squares is chi-squared (Neyman's smooth test).
    """
    moments, parts = fit.array("residual"), _leaves(fit)[1]
    counts = np.array([len(p.ordinates) for p in parts])
    information = counts * np.array([p.weight for p in parts])
    # Past about half the ordinates of a segment, cosines start to alias onto fitted ones.
    resolved = np.array([len(p.ordinates) * p.longest / p.used for p in parts])
    usable = np.arange(moments.shape[1]) + moments.shape[1] < resolved[:, None] / 2
    degrees = np.maximum(usable.sum(axis=1), 1)
    squares = (moments**2 * usable).sum(axis=1)
    size = np.sqrt(np.maximum(squares - degrees / information, 0))
    spread = 2 / (9 * degrees)  # Wilson and Hilferty's normal approximation.
    return size, (np.cbrt(squares * information / degrees) - 1 + spread) / np.sqrt(spread)


def _misfit(fit: Record) -> HbestWarning | None:
    size, score = misfit(fit)
    # The threshold grows like the largest of this many normal scores, with room for heavy tails.
    poor = np.flatnonzero((size > MAX_MISFIT) & (score > 3.5 + np.sqrt(2 * np.log(len(size) + 1))))
    if not poor.size:
        return None
    names = _owners(fit, poor[np.argsort(-size[poor])])
    n_basis = fit.settings["n_basis"]
    return ModelWarning(
        f"the fitted spectrum is too smooth for {len(names)} of {len(fit.series)} series "
        f"({listing(names)}), and misses narrow peaks: their residual periodogram has structure of "
        f"up to {np.exp(min(size[poor].max(), 700)):.2g}-fold that {n_basis} cosines cannot "
        f"follow; raise n_basis (try {min(2 * n_basis, 512)}), or leave out mains hum and filter "
        "edges with fmin and fmax"
    )
