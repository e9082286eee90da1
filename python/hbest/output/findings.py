"""An analysis in plain sentences: whether spectra differ, then where, then band by band."""

from collections.abc import Iterator
from itertools import compress, groupby
from typing import Any, NamedTuple

import numpy as np

from hbest.inputs.bands import Ratio
from hbest.inputs.design import title_and_level
from hbest.output.analysis import LEVEL, Analysis, Comparison, is_clear
from hbest.output.style import is_multiple
from hbest.output.wording import joined, number, p_text, sentence, sides, unit_text
from hbest.posterior import terms
from hbest.posterior.significance import Verdict

# With more comparisons than this, only the clear ones get a sentence. The tables have them all.
_MAX_SPELLED_OUT = 21


class Section(NamedTuple):
    """Some findings, and a ``note`` on what they are corrected for."""

    title: str
    sentences: list[str]
    note: str


def sections(analysis: Analysis) -> list[Section]:
    """The findings. Without anything to compare, they are the powers themselves."""
    if not analysis.comparisons:
        note = "Each interval is for one band at a time."
        return [Section("Band power", list(_levels(analysis)), note)]
    found = [_whole(analysis), _where(analysis), _bands(analysis), _margin(analysis)]
    return [section for section in found if section.sentences]


def _all(count: int) -> str:
    return "both" if count == 2 else f"all {count}"


def corrected(analysis: Analysis, first: str, families: list[terms.Term]) -> str:
    """All that one term's correction covers."""
    count = len(analysis.channels.fits)
    parts = [first, *[f"{_all(count)} channels"] * (count > 1)]
    parts += [f"{_all(len(own))} comparisons of {name}" for name, own in families if len(own) > 1]
    apart = f" Each of {joined(name for name, _ in families)} is corrected apart from the others."
    return f"{joined(parts)}.{apart * (len(families) > 1)}"


def _whole(analysis: Analysis) -> Section:
    tested = [one.term for one in analysis.verdicts if not one.refusal]
    note = (
        ""
        if not tested
        else (
            f"Each p-value is corrected for {corrected(analysis, 'every frequency', tested)} "
            "Finding no difference does not show that there is none."
        )
    )
    return Section(
        "The whole spectrum", [_verdict(analysis, one) for one in analysis.verdicts], note
    )


def _verdict(analysis: Analysis, one: Verdict) -> str:
    if one.refusal:
        return sentence(one.refusal)
    design, differs, kind = analysis.fit.design, one.p_value <= LEVEL, one.term.kind
    if kind == "covariate":
        claim = (
            f"The spectrum {'changes' if differs else 'shows no clear change'} with {one.term.name}"
        )
    elif kind == "interaction":
        verb = "differs" if differs else "shows no clear difference"
        claim = f"The change between conditions {verb} from one group to another"
    else:
        levels = design.groups if kind == "group" else design.condition_names
        verb = "differ" if len(levels) == 2 else "are not all alike"
        claim = f"The spectra of {joined(levels)} {verb if differs else 'show no clear difference'}"
    units = "recordings of one person" if len(analysis.fit.subjects) == 1 else "people"
    return f"{claim} ({p_text(one.p_value)}, from {one.people} {units})."


def _subject(one: terms.Contrast, what: str) -> str:
    return f"The response of {what} ({one.within})" if one.within else what


def _where(analysis: Analysis) -> Section:
    mapped = [one for one in analysis.comparisons if one.map is not None]
    sentences = []
    for one in mapped:
        a, b = sides(analysis.fit.design, one.contrast).phrases
        what = _subject(one.contrast, "power") if one.contrast.within else "Power"
        for region in one.regions:
            low, high = f"{region.low:.2g}", f"{region.high:.2g}"
            span = f"near {low} Hz" if low == high else f"from about {low} to {high} Hz"
            places = f", around {joined(region.channels, 12)}" if region.channels else ""
            if len(region.channels) == len(analysis.channels.fits) > 2:
                places = ", over all channels"
            sentences.append(
                f"{what} is {'higher' if region.is_higher else 'lower'} {a} than {b} {span}"
                f"{places} ({p_text(region.p_value)})."
            )
    if mapped and not sentences:
        sentences.append("No one stretch of frequencies stands out.")
    covered = corrected(analysis, "every frequency", analysis.families)
    note = (
        f"Each p-value is corrected for {covered} A region holds a difference somewhere, but its "
        "edges carry no guarantee."
    )
    return Section("Where", sentences, note)


def _measure(analysis: Analysis, band: str) -> str:
    return band if isinstance(analysis.main.bands[band], Ratio) else f"{band} power"


def size(row: Any, step: float, what: str) -> str:
    """A row's ratio and bounds, for sides that lie ``step`` apart."""
    logs = step * np.log([row.ratio, row.simultaneous_lower, row.simultaneous_upper]).clip(
        -700, 700
    )
    values = np.exp(logs.clip(max=700))
    # A finding must not seem to take in 1.
    is_near = "1.00" in map(number, values) and np.ptp(values) < 0.5 and logs[1] * logs[2] > 0
    ratio, lower, upper = (f"{x:.4f}" if is_near else number(x) for x in values)
    return f"{ratio} times {what} (95% bounds {lower} to {upper})"


def _band(analysis: Analysis, one: Comparison, band: str) -> str:
    """One band of one comparison, over all channels."""
    own, rows = sides(analysis.fit.design, one.contrast), one.bands[one.bands.band == band]
    (a, b), what = own.phrases, _subject(one.contrast, _measure(analysis, band))
    clear, parts = rows[is_clear(rows)], []
    for side, found in clear.groupby(np.where(clear.ratio > 1, "higher", "lower")):
        top = found.iloc[np.abs(np.log(found.ratio.to_numpy())).argmax()]
        places = ""
        if analysis.channels.names:
            places = f" at {len(found)} of {len(rows)} channels ({joined(found.channel)})"
            places += f", most at {top.channel}" * (len(found) > 1)
        parts.append(f"{side} {a} than {b}{places}: {size(top, own.step, 'as much')}")
    if parts:
        return f"{what} is {', and '.join(parts)}."
    return (
        f"{what} shows no clear difference: {a} it is {size(rows.iloc[0], own.step, f'that {b}')}."
    )


def others(count: int, is_after_some: bool) -> str:
    """The comparisons that get no sentence of their own."""
    verb = "comparisons show" if count > 1 else "comparison shows"
    return f"{count}{' other' * is_after_some} {verb} no clear difference."


def _bands(analysis: Analysis) -> Section:
    asked = [
        (one, band) for one in analysis.comparisons if not one.doubt for band in analysis.shown
    ]
    is_found = [is_clear(one.bands[one.bands.band == band]).any() for one, band in asked]
    is_few = len(asked) <= _MAX_SPELLED_OUT
    # Over many channels a band without a finding has no figure to give, so those share a sentence.
    is_spelled = [own or (is_few and not analysis.channels.names) for own in is_found]
    sentences = [_band(analysis, *pair) for pair in compress(asked, is_spelled)]
    rest = [pair for pair, own in zip(asked, is_spelled, strict=True) if not own]
    for _, pairs in groupby(rest if is_few else [], lambda pair: id(pair[0])):
        ones, bands = zip(*pairs, strict=True)
        own = sides(analysis.fit.design, contrast := ones[0].contrast)
        response = f" in the response ({contrast.within})" * bool(contrast.within)
        sentences.append(
            f"No channel shows a clear difference between {own.a} and {own.b}{response} for "
            f"{joined(bands)}."
        )
    if rest and not is_few:
        sentences.append(others(len(rest), bool(sentences)))
    count = len(analysis.shown)
    measures = f"{_all(count)} measures" if count > 1 else "this one band"
    note = f"The 95% bounds are corrected for {corrected(analysis, measures, analysis.families)}"
    return Section("Band by band", sentences, note)


def _margin(analysis: Analysis) -> Section:
    if (margin := analysis.margin) is None:
        return Section("", [], "")
    sentences, everywhere = [], " at every channel" * bool(analysis.channels.names)
    for one in (one for one in analysis.comparisons if "equivalent" in one.bands):
        shown = one.bands.groupby("band").equivalent.all()
        within = [_measure(analysis, band) for band in analysis.shown if shown[band]]
        response = f", in the response ({one.contrast.within})" * bool(one.contrast.within)
        sentences.append(
            f"Between {one.contrast.a} and {one.contrast.b}{response}, "
            f"{joined(within or ['no measure'])} {'are' if len(within) > 1 else 'is'} shown to "
            f"differ by less than a ratio of {margin:g}{everywhere}."
        )
    note = "Each measure of each comparison is judged alone, by two one-sided tests at 5%."
    nothing = ["Only groups or conditions can be held to a margin, under the default model."]
    return Section("Too small to matter", sentences or nothing, note * bool(sentences))


def _levels(analysis: Analysis) -> Iterator[str]:
    """Each band's power, in the channel where it is highest."""
    tables = [own.powers[own.powers.series == ""] for own in analysis.results]
    for band in analysis.shown:
        rows = [table[table.band == band].iloc[0] for table in tables]
        at = int(np.argmax([row.estimate for row in rows]))
        place = f"highest at {analysis.channels.names[at]}: " if analysis.channels.names else ""
        estimate, lower, upper = map(number, rows[at][["estimate", "lower", "upper"]])
        unit = "" if is_multiple(rows[at].unit) else f" {unit_text(rows[at].unit)}"
        yield (
            f"{_measure(analysis, band)} is {place}{estimate}{unit} "
            f"(95% interval {lower} to {upper})."
        )


def _grouped(pairs: Any) -> dict[Any, list[Any]]:
    found: dict[Any, list[Any]] = {}
    for item, key in pairs:
        found.setdefault(key, []).append(item)
    return found


def _scope(analysis: Analysis) -> Iterator[str]:
    """Whom and what the findings are about."""
    fit, design = analysis.fit, analysis.fit.design
    if spans := [
        f"{low:g} to {high:g} Hz"
        for low, high in fit.frequency_range.exclude
        if low < fit.frequency_range.fmax and high > fit.frequency_range.fmin
    ]:
        yield f"Nothing is known of {joined(spans)}, which was left out, even inside a region."
    if len(fit.subjects) == 1 and analysis.comparisons:
        yield "All recordings are of one person, so the findings hold for that person only."
    if len(fit.groups) > 1 and len(fit.conditions) > 1:
        yield (
            "A comparison of conditions is averaged over the groups, and one of groups over the "
            "conditions."
        ) + (
            " The groups respond differently, so such an average may fit none of them, and is not "
            "held to a margin."
        ) * any(analysis.is_averaged_away(one.contrast) for one in analysis.comparisons)
    if len(fit.subjects) > 1 and len(fit.conditions) > 1:
        seen = np.bincount(np.unique([design.people, design.cells], axis=1)[0])
        if once := int((seen == 1).sum()):
            yield (
                f"{once} of {len(seen)} people {'have' if once > 1 else 'has'} only one condition. "
                + (
                    "They count in comparing the conditions, so dropout could explain a change."
                    if len(seen) - once < min(6, once)
                    else "A change between conditions is that of the people who have both."
                )
            )


def caveats(analysis: Analysis) -> Iterator[str]:
    """What applies to several findings, and why some are missing. Each is said once."""
    main, design = analysis.main, analysis.fit.design
    for reason, bands in _grouped(main.withheld.items()).items():
        verb = "are" if len(bands) > 1 else "is"
        yield f"{joined(bands)} {verb} not among the findings, because {reason}."
    counts = (
        main.flags[main.flags.band.isin(analysis.shown)]
        .groupby(["band", "flag"], sort=False)
        .size()
    )
    keyed = ((band, (flag, n)) for band, flag, n in counts.reset_index().itertuples(index=False))
    for (flag, count), bands in _grouped(keyed).items():
        whose = f"{count} of {len(analysis.fit.series)} recordings"
        if flag.startswith("breathing"):
            yield f"In {whose}, {flag.replace(' too', ' is too').removesuffix('it')}HF."
        elif flag.startswith(("cut", "filtered")):
            yield f"In {whose}, {joined(bands)} {'are' if len(bands) > 1 else 'is'} {flag}."
        else:
            verb = "are" if count > 1 else "is"
            yield f"For {joined(bands)}, {whose} {verb} {flag.replace(': needs', ': it takes')}."
    said = " ".join(note for one in analysis.verdicts for note in (one.refusal, *one.notes))
    for doubt, names in _grouped(
        (one.contrast.name, one.doubt) for one in analysis.comparisons
    ).items():
        if doubt and doubt not in said:
            yield f"There is no finding for {joined(names)}, because {doubt}."
    yield from dict.fromkeys(sentence(note) for one in analysis.verdicts for note in one.notes)
    found = {one.term for one in analysis.comparisons if one.regions or is_clear(one.bands).any()}
    if leads := [
        v.term.name for v in analysis.verdicts if v.p_value > LEVEL and v.term.name in found
    ]:
        yield (
            f"The test of the whole spectrum does not bear out what stands out for "
            f"{joined(leads)}, so take that as a lead for another study."
        )
    yield from _scope(analysis)
    if design.covariates and len(analysis.families) > 1:
        titles = dict.fromkeys(title_and_level(design, name)[0] for name in design.covariates)
        yield f"All results are adjusted for {joined(titles)}."
    if lines := [
        name
        for name, own in zip(design.covariates, design.values, strict=True)
        if len(np.unique(own)) > 2
    ]:
        yield f"Each equal step of {joined(lines)} is taken to multiply power by the same factor."
