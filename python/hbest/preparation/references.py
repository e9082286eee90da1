"""Recordings whose channels of one name were measured against different references."""

from collections.abc import Sequence

import numpy as np

from hbest.base.checks import Label, listing
from hbest.inputs.acquisition import AVERAGE, CHANGED, FLAT
from hbest.inputs.channels import Montage
from hbest.inputs.design import Design
from hbest.preparation.confounds import Confound, following, following_kinds, named

_AS_RECORDED = "as recorded"
_REMEDY = "Give all recordings one reference, as MNE's set_eeg_reference does"
# No task or state changes the share of power that channels have in common by this factor.
_MORE_COMMON = 3.0


def _kinds(own: list[str | None]) -> list[str | None]:
    """A file that is silent may have any reference, but for one that would show."""
    is_shown = any(kind in (AVERAGE, CHANGED) or (kind or "").endswith(FLAT) for kind in own)
    return [kind or (_AS_RECORDED if is_shown else None) for kind in own]


def _are_several(kinds: list[str | None]) -> bool:
    """MNE does not say to what it has changed one, and an average may have lost a channel since."""
    distinct = set(kinds) - {None}
    return len(distinct) > 1 and distinct != {AVERAGE, CHANGED}


def differ(cohort: str | None, own: str | None) -> bool:
    """Whether a newcomer's reference is shown to be another than the ``cohort``'s."""
    return _are_several(_kinds([cohort, own]))


def _in_doubt(held: Sequence[Montage], design: Design) -> list[str]:
    """A note, if something short of proof says that the reference goes along with the design."""
    told = [next(iter(montage.values())).acquisition for montage in held]
    logs = np.log([own.common or np.nan for own in told])
    signs = {
        f"{name} is flat on one side, as a reference is": following(
            design, np.array([name in own.flat for own in told], dtype=float), 0.45, 2.0
        )
        for name in dict.fromkeys(name for own in told for name in own.flat)
    }
    signs |= {
        "one side's channels have far more in common": following(
            design, logs, np.log(_MORE_COMMON), 3.5
        ),
        "only one side states it": following_kinds(design, [not x.reference for x in told]),
    }
    return [
        f"the reference may differ along with {named(terms)} ({sign}), and that alone can make a "
        f"difference. {_REMEDY}"
        for sign, terms in signs.items()
        if terms
    ][:1]


def unlike(
    names: Sequence[Label], held: Sequence[Montage], design: Design
) -> tuple[list[str], list[Confound]]:
    """The warning that is due, and what the reference goes along with."""
    found = []
    for channel in dict.fromkeys(name for montage in held for name in montage):
        rows = [at for at, montage in enumerate(held) if channel in montage]
        kinds = _kinds([held[at][channel].acquisition.reference for at in rows])
        distinct = set(kinds) - {None}
        terms = following_kinds(design.subset(rows), kinds) if len(distinct) > 1 else []
        if terms or _are_several(kinds):
            found.append((terms, rows, kinds))
    if not found:
        return _in_doubt(held, design), []
    terms, rows, kinds = max(found, key=lambda one: len(one[0]))
    shown = "; ".join(
        f"{kind} in "
        f"{listing([names[at] for at, own in zip(rows, kinds, strict=True) if own == kind], 3)}"
        for kind in list(dict.fromkeys(filter(None, kinds)))[:4]
    )
    if not terms:
        return [
            f"the reference differs between recordings ({shown}), which changes power. {_REMEDY}",
            *_in_doubt(held, design),
        ], []
    return [
        f"do not trust comparisons of {named(terms)}: the reference differs along with them "
        f"({shown}), and that alone can make a difference. {_REMEDY}"
    ], [{"what": "the reference", "terms": terms}]
