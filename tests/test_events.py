"""Conditions within recordings: every source of events, and every message with its remedy."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import edfio
import hbest
import mne
import numpy as np
import pandas as pd
import pytest
from hbest.cli import main
from helpers import QUICK, ROOT, eeg, said

pytestmark = pytest.mark.filterwarnings("ignore::hbest.HbestWarning")
FS, PEOPLE = 128, ["p1", "p2", "p3", "p4"]
# One label for each 30 seconds. The last person never does the task.
STAGES = {name: ["rest", "rest", "task", "task", "move", "rest"] for name in PEOPLE}
STAGES["p2"], STAGES["p4"] = STAGES["p2"][::-1], ["rest"] * 4 + ["move"] * 2
CODES, START = {"rest": 1, "task": 2, "move": 3}, datetime(2024, 3, 14, 23, 58, 30)
BAND, LABELS = {"alpha": (8, 13)}, ["rest", "task"]
FAST = "--draws 20 --tune 20 --chains 2 --n-basis 8 --seed 1 --out out --overwrite"
RNG = np.random.default_rng(0)
SIGNALS = {
    name: np.concatenate([eeg(RNG, FS, 30, alpha=5 if x == "task" else 15) for x in own]).round(2)
    for name, own in STAGES.items()
}


def table(name):
    return pd.DataFrame({"onset": 30 * np.arange(6), "duration": 30, "trial_type": STAGES[name]})


def blocks(name):
    """Each run of one label, as (start, stop, label)."""
    rows = table(name)
    firsts = rows[rows.trial_type != rows.trial_type.shift()]
    return list(zip(firsts.onset, [*firsts.onset[1:], 180], firsts.trial_type, strict=True))


def sheet():
    rows = [(name, *block) for name in PEOPLE for block in blocks(name)]
    return pd.DataFrame(rows, columns=["id", "start", "stop", "label"])


def on_clock(form):
    rows = sheet()
    for column in ("start", "stop"):
        rows[column] = [format(START + timedelta(seconds=x), form) for x in rows[column]]
    return rows


def raw(name, first=0):
    info = mne.create_info(["Oz"], FS, "eeg")
    return mne.io.RawArray(SIGNALS[name][None] * 1e-6, info, first_samp=first, verbose="error")


def by_hand(signals=SIGNALS):
    """Each label's blocks with a NaN between, as one would cut them."""
    series = {}
    for name in PEOPLE:
        for start, stop, label in (block for block in blocks(name) if block[2] != "move"):
            series.setdefault(f"{name}:{label}", []).extend(
                [*signals[name][start * FS : stop * FS], np.nan]
            )
    names = sorted(series)
    design = {"subjects": [x[:2] for x in names], "conditions": [x[3:] for x in names]}
    return {name: series[name][:-1] for name in names}, design


def contrast(fit, bands=BAND):
    return fit.compare("task", "rest", bands)[["ratio", "lower", "upper"]].to_numpy()[0]


def fitted(series, **options):
    return hbest.sample(series, fmin=1, fmax=45, n_basis=8, **QUICK | options)


@pytest.fixture(scope="module")
def expected():
    series, design = by_hand()
    found = contrast(fitted(series, fs=FS, **design))
    assert found[1] < 0.37 < found[2] < 0.6  # The simulated ratio, which includes the background.
    return found


def annotated(name):
    rows = table(name)
    marks = mne.Annotations(rows.onset, rows.duration, rows.trial_type)
    return raw(name, first=777).set_annotations(marks)


def samples(name, first=0):
    return np.array([(first + start * FS, 0, CODES[label]) for start, _, label in blocks(name)])


def with_stim(name):
    pulses = np.zeros((1, 180 * FS))
    for at, _, code in samples(name):
        pulses[0, at : at + 5] = code
    stim = mne.io.RawArray(pulses, mne.create_info(["STI"], FS, "stim"), verbose="error")
    return raw(name).add_channels([stim])


def marker_frame(name):
    return pd.DataFrame({"value": SIGNALS[name], "marker": np.repeat(STAGES[name], 30 * FS)})


def each(make):
    return {name: make(name) for name in PEOPLE}


NUMBERED = {"rest": 1, "task": "2"}
HELD = {
    "tables": lambda: (SIGNALS, each(table), LABELS),
    "a list of tables": lambda: (SIGNALS, list(each(table).values()), LABELS),
    "rows": lambda: (SIGNALS, each(lambda x: table(x).values.tolist()), LABELS),
    "columns": lambda: (SIGNALS, each(lambda x: table(x).to_dict("list")), LABELS),
    "hypnograms": lambda: (SIGNALS, STAGES, LABELS),
    "one sheet": lambda: (SIGNALS, sheet(), LABELS),
    "annotations": lambda: (each(annotated), "annotations", LABELS),
    "Annotations": lambda: (each(raw), each(lambda x: mne.Annotations(*table(x).T.values)), LABELS),
    "MNE's array": lambda: (each(lambda x: raw(x, 500)), each(lambda x: samples(x, 500)), NUMBERED),
    "a stimulus channel": lambda: (each(with_stim), "annotations", NUMBERED),
    "a named stimulus channel": lambda: (
        each(lambda x: with_stim(x).set_annotations(mne.Annotations([3], [1], ["a comment"]))),
        "STI",
        NUMBERED,
    ),
    "a marker column": lambda: (each(marker_frame), "annotations", LABELS),
    "a long table": lambda: (
        pd.concat(each(marker_frame), names=["id"]).reset_index(0).rename(columns={"marker": "x"}),
        "x",
        LABELS,
    ),
    "datetimes": lambda: (
        each(
            lambda x: pd.Series(SIGNALS[x], START + pd.to_timedelta(np.arange(180 * FS) / FS, "s"))
        ),
        on_clock("%F %T").astype({"start": "datetime64[ns]", "stop": "datetime64[ns]"}),
        LABELS,
    ),
}


@pytest.mark.parametrize("source", HELD)
def test_what_a_caller_holds_gives_the_contrast_of_series_cut_by_hand(source, expected):
    series, events, labels = HELD[source]()
    fit = fitted(series, fs=FS, events=events, labels=labels)
    assert (fit.series, fit.subjects, fit.conditions) == (list(by_hand()[0]), PEOPLE, LABELS)
    assert np.allclose(contrast(fit), expected, rtol=1e-9)
    assert "there is no usable 'task' in 'p4'" in said(fit)
    assert not re.search(r"(%| s)\b[^;]*eft out", said(fit))


def epochs(name):
    codes = [CODES[label] for label in STAGES[name]]
    events = np.c_[30 * FS * np.arange(6), np.zeros(6, int), codes]
    options = {"baseline": None, "on_missing": "ignore", "preload": True, "verbose": "error"}
    return mne.Epochs(raw(name), events, CODES, 0, 30 - 1 / FS, **options)


def test_the_types_of_epochs_are_labels(expected):
    study = hbest.eeg.sample(each(epochs), events="annotations", labels=LABELS, n_basis=8, **QUICK)
    # Epochs are tapered apart, where touching spans are joined.
    assert np.allclose(contrast(study["Oz"]), expected, rtol=0.1)
    assert [entry["lost"] for entry in study.context["timelines"]] == [{}] * 4
    assert "events='annotations'" in said(hbest.eeg.sample(each(epochs), n_basis=8, **QUICK))
    with pytest.raises(hbest.InputError, match="give 6 labels in their order"):
        hbest.eeg.sample(each(epochs), events=sheet(), **QUICK)
    named = hbest.eeg.sample(each(epochs), events=STAGES, labels=LABELS, n_basis=8, **QUICK)
    assert np.allclose(contrast(named["Oz"]), contrast(study["Oz"]))


def test_a_cropped_recordings_own_annotations_stay_where_they_were(expected):
    def cropped(name):
        longer = np.r_[np.ones(10 * FS), SIGNALS[name]][None] * 1e-6
        whole = mne.io.RawArray(longer, raw(name).info, verbose="error")
        rows = table(name)
        return whole.set_annotations(mne.Annotations(rows.onset + 10, 30, rows.trial_type)).crop(10)

    raws = each(cropped)
    for kept in (each(lambda _: np.ones(6, bool)), each(lambda x: np.isin(STAGES[x], LABELS))):
        events = {name: raws[name].annotations[kept[name]] for name in PEOPLE}
        assert np.allclose(contrast(fitted(raws, events=events, labels=LABELS)), expected)


def test_bad_time_in_pairs_of_markers_or_in_one_channel():
    def lost(marks=(), **columns):
        info = mne.create_info(["EEG O1", "PZ"], FS, "eeg")
        own = mne.io.RawArray(np.tile(SIGNALS["p1"], (2, 1)) * 1e-6, info, verbose="error")
        own.set_annotations(mne.Annotations([10, 30][: len(marks)], 0, list(marks)))
        rows = {"onset": [0, 40], "duration": [180, 15], "label": ["rest", "BAD_pop"]} | columns
        study = hbest.eeg.sample({"p1": own}, events=pd.DataFrame(rows), n_basis=4, **QUICK)
        return [round(180 - study[x].periodograms[0].used / FS) for x in ("O1", "Pz")]

    assert lost(channel=["", "EEG O1"]) == lost(channel=["n/a", "o1"]) == [15, 0]
    assert lost(channel=["", "Pz, O1"]) == lost(channel=["", "all"]) == [15, 15]
    assert lost(["bad_start", "bad_end"], channel=["", "Pz"]) == [20, 35]


def test_a_hypnogram_that_began_earlier_without_a_date(expected, folder, capsys):
    for name in PEOPLE:
        write_edf(name)
        early = [edfio.EdfAnnotation(x.onset + 20, x.duration, x.text) for x in marks(name)]
        began = (START - timedelta(seconds=20)).time()
        edfio.Edf([], annotations=early, starttime=began).write(f"events/{name}.edf")
    assert run(f"{SERIES} --events events {KEEP}", capsys)[0] == 0
    assert np.allclose(saved_contrast(), expected, rtol=1e-3)


def test_a_label_that_only_looks_bad_can_be_asked_for(expected):
    events = sheet().replace("task", "bad mood")
    assert "'bad mood' start with 'bad'" in said(fitted(SIGNALS, fs=FS, events=events))
    fit = fitted(SIGNALS, fs=FS, events=events, labels={"rest": "rest", "task": "bad mood"})
    assert np.allclose(contrast(fit), expected)


def test_an_end_under_an_unknown_header_is_named():
    fit = fitted(SIGNALS, fs=FS, events=sheet().rename(columns={"stop": "Ende"}))
    assert "if 'Ende' gives it, head that 'stop'" in said(fit)


def write_edf(name, annotations=None):
    signal = edfio.EdfSignal(SIGNALS[name], FS, label="Oz", physical_dimension="uV")
    recording = edfio.Recording(startdate=START.date())
    edf = edfio.Edf([signal], recording=recording, starttime=START.time(), annotations=annotations)
    edf.write(f"data/{name}.edf")


def marks(name):
    return [edfio.EdfAnnotation(*row) for row in table(name).values.tolist()]


def write_fif(name):
    raw(name, 500).save(f"data/{name}_raw.fif", verbose="error")
    mne.write_events(f"data/{name}-eve.fif", samples(name, 500), verbose="error")


def write_pulses(name):
    pulses = np.zeros(180 * FS, dtype=int)
    pulses[samples(name)[:, 0]] = samples(name)[:, 2]
    columns = {"time (s)": np.arange(180 * FS) / FS, "Oz": SIGNALS[name], "Marker0": pulses}
    pd.DataFrame(columns).to_csv(f"data/{name}.csv", index=False)


def beside(write):
    """Writes each recording as EDF, and its events by ``write``."""
    return lambda name: (write_edf(name), write(name))


def one_sheet(rows, path="events/all.csv", **options):
    save = "to_excel" if path.endswith("xlsx") else "to_csv"
    return beside(lambda _: getattr(rows(), save)(path, index=False, **options)), f"--events {path}"


def in_ms():
    rows = sheet()
    return rows.assign(
        **{"onset_ms": 1000 * rows.pop("start"), "End (ms)": 1000 * rows.pop("stop")}
    )


def with_duration():
    rows = on_clock("%T")
    return rows.drop(columns="stop").assign(
        **{"Duration (min)": (sheet().stop - sheet().start) / 60}
    )


def as_markers(form):
    """A row for each block's start and another for its end."""
    rows = sheet().melt(["id", "label"], var_name="edge", value_name="time").replace("stop", "end")
    return form(rows.sort_values(["id", "time"]))


def in_days(first):
    """As a spreadsheet saves times that have lost their format."""
    rows, zero = sheet(), first + (START - datetime(2024, 3, 14)).seconds / 86400
    return rows.assign(start=zero + rows.start / 86400, stop=zero + rows.stop / 86400)


def wide():
    """A pair of columns for each label."""
    rows = sheet().assign(
        label=lambda x: x.label + (x.groupby(["id", "label"]).cumcount() + 1).map(str)
    )
    rows = rows.pivot(index="id", columns="label")
    return rows.set_axis([f"{b}_{a} (s)" for a, b in rows.columns], axis=1).reset_index()


def in_epochs():
    rows = sheet()
    return rows.assign(start_epoch=rows.pop("start") // 30 + 1, end_epoch=rows.pop("stop") // 30)


def own_tables(form):
    def write(name):
        form(name).to_csv(f"events/{name}_events.tsv", sep="\t", index=False)

    return beside(write), "--events events"


BY_CODE = "--labels rest=1,task=2"
FILES = {
    "EDF+": (lambda x: write_edf(x, marks(x)), "--events annotations"),
    "events.tsv": (
        beside(lambda x: table(x).to_csv(f"events/{x}_events.tsv", sep="\t", index=False)),
        "--events events",
    ),
    "a hypnogram": (
        beside(lambda x: Path(f"events/{x}.txt").write_text("\n".join(STAGES[x]))),
        "--events events",
    ),
    "numbered epochs": (
        beside(
            lambda x: pd.DataFrame({"Epoch": range(1, 7), "Stage": STAGES[x]}).to_csv(
                f"events/hypno_{x}.csv", index=False
            )
        ),
        "--events events",
    ),
    "a hypnogram in EDF+": (
        beside(lambda x: edfio.Edf([], annotations=marks(x)).write(f"data/{x}-Hypnogram.edf")),
        "--events data",
    ),
    "-eve.fif": (write_fif, f"--events data {BY_CODE}"),
    "a marker column": (write_pulses, f"--events Marker0 {BY_CODE}"),
    "a sheet": one_sheet(sheet),
    "a sheet in ms": one_sheet(in_ms, sep=";"),
    "a workbook": one_sheet(sheet, "events/all.xlsx", startrow=2),
    "times of day": one_sheet(lambda: on_clock("%T")),
    "AM and PM": one_sheet(lambda: on_clock("%I:%M:%S %p")),
    "dates": one_sheet(lambda: on_clock("%d/%m/%Y %T")),
    "dates with a zone": one_sheet(lambda: on_clock("%FT%T+01:00")),
    "minutes after a time of day": one_sheet(with_duration),
    "dates in days": one_sheet(lambda: in_days(45365)),
    "times in days": one_sheet(lambda: in_days(0)),
    "a column for each time": (
        one_sheet(wide)[0],
        "--events events/all.csv --labels rest=rest1+rest2,task=task1",
    ),
    "a weekday beside times": one_sheet(lambda: on_clock("%T").assign(day="Thursday")),
    "IDs under any header": one_sheet(lambda: sheet().rename(columns={"id": "Proband"})),
    "IDs beside a count of rows": one_sheet(
        lambda: sheet().rename(columns={"id": "subject"}).rename_axis("id").reset_index()
    ),
    "markers in pairs": one_sheet(
        lambda: as_markers(lambda x: x.assign(label=x.label + " " + x.pop("edge")))
    ),
    "markers with their edge": one_sheet(lambda: as_markers(lambda x: x)),
    "first and last epochs": one_sheet(in_epochs),
    "only durations": one_sheet(
        lambda: sheet().assign(duration=lambda x: x.pop("stop") - x.pop("start"))
    ),
    "events that are numbered": own_tables(lambda x: table(x).assign(id=range(1, 7), offset=0)),
    "changes, some unscored": own_tables(
        lambda x: table(x).drop(columns="duration").replace("move", "?")
    ),
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("data", "events"):
        (tmp_path / name).mkdir()
    return tmp_path


def run(flags, capsys):
    """The exit code, and all that was printed."""
    code = main(["fit", *f"{flags} {FAST}".split()])
    return code, "".join(capsys.readouterr())


def saved_contrast():
    rows = pd.read_csv("out/contrasts.csv")
    assert rows[["a", "b"]].values.tolist() == [["task", "rest"]]
    return rows[["ratio", "lower", "upper"]].to_numpy()[0]


SERIES = "data --fs 128 --fmin 1 --fmax 45 --bands alpha=8-13"


@pytest.mark.parametrize("source", FILES)
def test_files_give_the_contrast_of_series_cut_by_hand(source, expected, folder, capsys):
    write, flags = FILES[source]
    each(write)
    code, text = run(f"{SERIES} {flags} {'--labels rest,task' * ('labels' not in flags)}", capsys)
    assert code == 0, text
    assert np.allclose(saved_contrast(), expected, rtol=1e-3)


def test_what_the_readers_return_keeps_its_events(expected, folder):
    each(lambda x: write_edf(x, marks(x)))
    read = hbest.read_series("data")
    for fit in (
        fitted(read, events="annotations", labels=LABELS),
        hbest.eeg.sample(read, events="annotations", labels=LABELS, detrend=False, **QUICK)["Oz"],
        hbest.sample_many([read], events="annotations", labels=LABELS, fmin=1, fmax=45, **QUICK)[0],
    ):
        assert np.allclose(contrast(fit), expected, rtol=1e-3)


def test_a_batch_is_refitted_when_only_its_events_change(folder):
    events, options = each(table), QUICK | {"fs": FS, "labels": LABELS, "out": "fits", "n_basis": 4}
    assert hbest.sample_many([SIGNALS], events=events, **options).reused == []
    assert hbest.sample_many([SIGNALS], events=events, **options).reused == [0]
    events["p1"].loc[1, "trial_type"] = "move"
    assert hbest.sample_many([SIGNALS], events=events, **options).reused == []


def edited(change, rows=sheet):
    return lambda: change(rows())


def scaled(factor):
    return edited(lambda x: x.assign(start=x.start * factor, stop=x.stop * factor))


def headed(unit):
    return lambda x: x.rename(columns={"start": f"onset ({unit})"})


def cell(row, column, value):
    def change(rows):
        rows = rows.astype(object)
        rows.loc[row, column] = value
        return rows

    return change


def same(rows):
    return rows


def overlapping(rows):
    return pd.concat([rows, pd.DataFrame([("p1", 10, 20, "cough")], columns=rows.columns)])


KEEP = "--labels rest,task"
# The sheet, the flags, the message, and the remedy: an edit of the sheet, and other flags.
REMEDIES = {
    "ms": (
        scaled(1000),
        KEEP,
        r"all.csv, line 2: .* outside 'p1'.*'onset \(ms\)'",
        headed("ms"),
        KEEP,
    ),
    "samples": (scaled(FS), KEEP, r"line 2: .*'onset \(samples\)'", headed("samples"), KEEP),
    "minutes": (scaled(1 / 60), KEEP, r"line 5: .*minutes.*'onset \(min\)'", headed("min"), KEEP),
    "an overlap": (
        edited(cell(0, "stop", 70)),
        KEEP,
        "line 3: 'task' overlaps 'rest' of line 2 .*correct the times",
        cell(0, "stop", 60),
        KEEP,
    ),
    "a label within another": (
        edited(lambda x: pd.concat([overlapping(x), overlapping(x[:0]).assign(id="p2")])),
        "",
        "line 2: 'rest' overlaps 'cough' of line 16|line 16: 'cough' overlaps.*--labels",
        same,
        KEEP,
    ),
    "an unknown label": (sheet, "--labels rest,tsak", "nearest is 'task', at .*line 3", same, KEEP),
    "two spellings": (
        edited(cell(1, "label", "Task")),
        KEEP,
        r"line 3: 'Task' may or may not be 'task' .*--labels 'task=task\+Task'",
        same,
        "--labels rest,task=task+Task",
    ),
    "a wrong ID": (
        edited(lambda x: x.replace({"id": {"p2": "2"}})),
        KEEP,
        "no event for 'p2'.*rows with the ID 'p2'",
        lambda x: x.replace({"id": {"2": "p2"}}),
        KEEP,
    ),
    "IDs that are not found": (
        edited(lambda x: x.assign(Nummer=x.pop("id").str[1:])),
        KEEP,
        r"line \d+: .*several recordings; head the column that says which 'id'",
        lambda x: x.assign(id="p" + x.pop("Nummer")),
        KEEP,
    ),
    "two sessions under one ID": (
        edited(lambda x: x.assign(session=[1, 2] + [1] * (len(x) - 2))),
        KEEP,
        "line 3: 'p1' has rows of more than one 'session'.*remove that column",
        lambda x: x.drop(columns="session"),
        KEEP,
    ),
    "durations under 'stop'": (
        edited(lambda x: x.assign(stop=x.stop - x.start)),
        KEEP,
        "line 4: 'move' stops before it starts.*head it 'duration'",
        lambda x: x.rename(columns={"stop": "duration"}),
        KEEP,
    ),
    "no header": (
        edited(lambda x: x.set_axis(list("abcd"), axis=1)),
        KEEP,
        r"line 1: .*'onset', 'duration' \(or 'stop'\) and 'label'",
        lambda x: x.set_axis(["id", "onset", "stop", "label"], axis=1),
        KEEP,
    ),
    "a bare duration": (
        edited(lambda x: x.rename(columns={"Duration (min)": "duration"}), with_duration),
        KEEP,
        r"line 2: 'duration' could be in minutes or seconds; head it 'duration \(min\)'",
        lambda x: x.rename(columns={"duration": "duration (min)"}),
        KEEP,
    ),
    "the wrong day": (
        lambda: on_clock("%F %T").replace("-03-", "-04-", regex=True),
        KEEP,
        "line 2: .*it began at 2024-03-14 23:58:30, so check the date",
        lambda x: x.replace("-04-", "-03-", regex=True),
        KEEP,
    ),
}


@pytest.mark.parametrize("fault", REMEDIES)
def test_each_remedy_leads_to_the_right_answer(fault, expected, folder, capsys):
    rows, flags, message, mend, mended_flags = REMEDIES[fault]
    each(write_edf)
    rows().to_csv("events/all.csv", index=False)
    code, text = run(f"{SERIES} --events events/all.csv {flags}", capsys)
    assert code == 1
    assert re.search(message, text), text
    mend(rows()).to_csv("events/all.csv", index=False)
    code, text = run(f"{SERIES} --events events/all.csv {mended_flags}", capsys)
    assert code == 0, text
    assert np.allclose(saved_contrast(), expected, rtol=1e-3)


def test_a_hypnogram_that_does_not_fit_asks_for_its_epoch(expected, folder, capsys):
    def write(header):
        for name in PEOPLE:
            Path(f"events/{name}.txt").write_text("\n".join([header, *np.repeat(STAGES[name], 4)]))

    each(write_edf)
    write("stage")
    code, text = run(f"{SERIES} --events events {KEEP}", capsys)
    assert (code, text.count("state the length in the header, like 'stage (30 s)'")) == (1, 4)
    write("stage (7.5 s)")
    assert run(f"{SERIES} --events events {KEEP}", capsys)[0] == 0
    assert np.allclose(saved_contrast(), expected, rtol=1e-3)
    pd.DataFrame({"stage": STAGES["p1"]}).drop(1).to_csv("events/p1.txt")
    assert "p1.txt, line 3: the row numbers skip" in run(f"{SERIES} --events events", capsys)[1]
    Path("events/p1.txt").write_text("rest\nrest\n\ntask\nmove\nrest\n")
    assert "p1.txt, line 4: the line above is blank" in run(f"{SERIES} --events events", capsys)[1]


def test_a_recording_without_events_can_be_left_out(folder, capsys):
    each(FILES["events.tsv"][0])
    Path("events/p4_events.tsv").unlink()
    code, text = run(f"{SERIES} --events events {KEEP}", capsys)
    assert (code, "add a file like 'p4_events.tsv'" in text, "--skip-bad" in text) == (
        1,
        True,
        True,
    )
    assert run(f"{SERIES} --events events {KEEP} --skip-bad", capsys)[0] == 0
    assert hbest.load("out/fit.nc").subjects == PEOPLE[:3]


def test_an_event_past_the_end_is_named_once_and_cut_short(expected):
    events = each(lambda x: table(x).assign(duration=[30] * 5 + [50]))
    fit = fitted(SIGNALS, fs=FS, events=events, labels=LABELS)
    assert np.allclose(contrast(fit), expected)
    (note,) = (str(w) for w in fit.warnings if "outside" in str(w))
    assert note.startswith("the events of 'p1', row 6: 'rest' at 150 to 200 s reaches outside 'p1'")
    assert note.endswith("(likewise the events of 'p2', the events of 'p3')")


def test_a_list_of_files_goes_by_their_names(expected, folder):
    each(FILES["events.tsv"][0])
    files = sorted(Path("events").iterdir(), reverse=True)
    assert np.allclose(contrast(fitted(SIGNALS, fs=FS, events=files, labels=LABELS)), expected)
    files[-1] = files[-1].rename("events/other.tsv")
    with pytest.raises(hbest.InputError, match=r"is named after 'p2'.*give a dict"):
        fitted(SIGNALS, fs=FS, events=files)


def test_clock_times_are_not_followed_across_a_join(expected):
    def joined(name):
        whole = raw(name).set_meas_date(START.replace(tzinfo=UTC))
        return whole.set_annotations(mne.Annotations([60], [0], ["New Segment/"]))

    with pytest.raises(hbest.InputError, match="row 2: 'p1' was paused or joined at 60 s"):
        fitted(each(joined), events=on_clock("%T"))
    fit = fitted(each(joined), events=sheet(), labels=LABELS)
    assert np.allclose(contrast(fit), expected, rtol=0.05)


def test_one_sheets_overhang_is_said_once():
    fit = fitted(SIGNALS, fs=FS, events=table("p1").assign(duration=[30] * 5 + [50]))
    assert said(fit).count("reaches outside") == 1


def test_hours_and_minutes_are_told_from_minutes_and_seconds():
    """Three hours from 09:00, of which the task is the second."""
    rng = np.random.default_rng(0)
    index = pd.date_range("2024-03-14 09:00", periods=1080, freq="10s")
    series = each(lambda _: pd.Series(rng.normal(size=1080), index))

    def seconds(**columns):
        fit = hbest.sample(series, events=pd.DataFrame(columns | {"label": LABELS}), **QUICK)
        return [own["seconds"] for own in fit.context["timelines"][0]["labels"].values()]

    assert seconds(start=["09:00", "10:00"], stop=["10:00", "11:00"]) == [3600, 3600]
    assert seconds(start=["09:00", "10:00"], stop=["10:00", "12:30"]) == [3600, 7200]
    exact, hour = {"start": ["09:00:00", "10:00:00"]}, ["01:00", "01:00"]
    with pytest.raises(hbest.InputError, match=r"'duration \(hh:mm\)' or 'duration \(mm:ss\)'"):
        seconds(**exact, duration=hour)
    assert seconds(**exact, **{"duration (hh:mm)": hour}) == [3600, 3600]
    elapsed = {"start": ["00:00", "01:00"], "stop": ["01:00", "02:00"]}
    with pytest.raises(hbest.InputError, match=r"head them like 'start \(hh:mm\)'"):
        seconds(**elapsed)
    assert seconds(**{"start (hh:mm)": elapsed["start"], "stop": elapsed["stop"]}) == [3600, 3600]


def test_the_design_describes_the_recordings():
    series = SIGNALS | {f"{name}b": own[::-1] for name, own in SIGNALS.items()}
    design = {"subjects": {name: name[:2] for name in series}, "groups": ["a", "a", "b", "b"] * 2}
    labels = {"still": "rest", "busy": ["task", "move"]}
    fit = fitted(series, fs=FS, events=table("p1"), labels=labels, **design)
    assert (fit.subjects, fit.conditions, len(fit.series)) == (PEOPLE, ["busy", "still"], 16)
    assert [p.longest / FS for p in fit.periodograms[:2]] == [90, 60]
    assert fit.design.grouping.of(fit.series.index("p3b:busy")) == "b"
    visits = {"conditions": ["pre"] * 4 + ["post"] * 4, "subjects": design["subjects"]}
    assert fitted(series, fs=FS, events=table("p1"), labels=labels, **visits).conditions == [
        "post:busy",
        "post:still",
        "pre:busy",
        "pre:still",
    ]
    assert fitted(series, fs=FS, events=table("p1"), labels="rest", **visits).conditions == [
        "post",
        "pre",
    ]
    alone = fitted({"p1": SIGNALS["p1"]}, fs=FS, events=table("p1"))
    assert (alone.series, alone.conditions) == (["p1:move", "p1:rest", "p1:task"], [])
    with pytest.raises(hbest.InputError, match="give those too"):
        fitted(SIGNALS, fs=FS, labels=LABELS)


def test_windows_keep_their_time_on_the_clock():
    fit = fitted(SIGNALS, fs=FS, events=each(table), labels=LABELS, window=30)
    rows = fit.band_power(BAND, level="window", series="p1:rest")
    assert rows.start.tolist() == [0, 30, 150]


def heartbeats(seed):
    """Ten minutes of intervals, whose breathing wave halves from 200 to 400 s."""
    rng, times = np.random.default_rng(seed), [0.0]
    while (now := times[-1]) < 600:
        wave = (0.02 if 200 <= now < 400 else 0.04) * np.sin(2 * np.pi * 0.25 * now)
        times.append(now + 0.8 + wave + rng.normal(0, 0.01))
    return np.array(times).round(3)


BEATS = {name: heartbeats(at) for at, name in enumerate(PEOPLE)}
BLOCKS = pd.DataFrame(
    {"start": [100, 200, 400], "stop": [200, 400, 600], "label": [*LABELS, "rest"]}
)
HF = {"HF": (0.15, 0.4)}


def test_heartbeats_keep_to_their_files_clock(folder):
    """Each file lacks its first 100 s, and says so in its own way."""
    cut = {
        f"{name}:{label}": np.concatenate(
            [np.append(np.diff(t[(t > a - 0.9) & (t <= b)]), [np.nan] * 2) for a, b in spans]
        )
        for name, t in BEATS.items()
        for label, spans in (("rest", [(100, 200), (400, 600)]), ("task", [(200, 400)]))
    }
    design = {"subjects": [x[:2] for x in cut], "conditions": [x[3:] for x in cut]}
    expected = contrast(hbest.hrv.sample(cut, **design, **QUICK), HF)
    assert expected[1] < 0.29 < expected[2] < 0.4
    began = START - timedelta(hours=9)
    zero = began.replace(tzinfo=UTC).timestamp()

    def clock(seconds, form):
        return [format(began + timedelta(seconds=float(x)), form) for x in seconds]

    local = BLOCKS.assign(start=clock(BLOCKS.start, "%T"), stop=clock(BLOCKS.stop, "%T"))
    zoned = BLOCKS.assign(**{x: clock(BLOCKS[x] + 3600, "%FT%T+01:00") for x in ("start", "stop")})
    forms = [
        (lambda t, rr: "\n".join(map(str, t)), [BLOCKS]),
        (
            lambda t, rr: (
                f"{zero}, IBI\n" + pd.DataFrame([t, rr]).T.to_csv(header=False, index=False)
            ),
            [
                BLOCKS,
                local,
                zoned,
                BLOCKS.assign(start=BLOCKS.start + zero, stop=BLOCKS.stop + zero),
            ],
        ),
        (
            lambda t, rr: pd.DataFrame(
                {"time": clock(np.ceil(t / 5) * 5, "%T"), "rr": rr}
            ).to_csv(),
            [local],
        ),
    ]
    for text, sheets in forms:
        for name, times in BEATS.items():
            late = times[1:] > 99
            Path(f"data/{name}.csv").write_text(
                text(times[1:][late], np.diff(times)[late].round(3))
            )
        for events in sheets:
            fit = hbest.hrv.sample(hbest.read_beats("data"), events=events, **QUICK)
            assert np.allclose(contrast(fit, HF), expected, rtol=0.03)


def test_check_and_the_report_show_where_the_time_went(folder, capsys):
    for name, times in BEATS.items():
        np.savetxt(f"data/{name}.txt", times[(times < 250) | (times > 270) | (name != "p1")])
    events = BLOCKS.replace("task", "<b>=task")
    pd.concat([events, pd.DataFrame([(450, 480, "BAD_move")], columns=events.columns)]).to_csv(
        "e.csv"
    )
    assert main(["check", "data", "--rr", "s", "--events", "e.csv"]) == 0
    lines = capsys.readouterr().out.split("\n\n")[1].splitlines()
    header, first = (re.split(" {2,}", line) for line in lines[:2])
    shown = dict(zip(header, first, strict=True))
    assert re.fullmatch(r"missing 2[12]\.?\d? s, annotated as bad 30 s", shown.pop("lost"))
    assert shown == {
        "recording": "p1",
        "clock from": "the first row",
        "length": f"{BEATS['p1'][-1]:.0f} s",
        "chosen": "500 s",
        "labels": "<b>=task 200 s, rest 300 s",
    }
    assert run("data --rr s --events e.csv", capsys)[0] == 0
    page = Path("out/report.html").read_text("utf-8")
    assert (page.count("<svg"), page.count("annotated as bad 30 s"), "<b>" in page) == (
        4,
        4,
        False,
    )
    assert ": 4 recordings</h1>" in page
    shares = pd.read_csv("out/quality.csv").set_index("series").share_left_out
    assert shares["p2:<b>=task"] == 0
    assert shares["p2:rest"] == pytest.approx(0.1, abs=0.01)


def test_rem_against_the_other_stages(data, folder, capsys):
    """The tutorial's command, with fewer draws."""
    (folder / "sleep").symlink_to(data / "sleep")
    page = (ROOT / "docs" / "tutorials" / "sleep.md").read_text("utf-8")
    [typed] = re.findall(r"(?s)```sh\nhbest fit (.*?)```", page)
    assert run(typed.replace("\\", " "), capsys)[0] == 0
    ratios = pd.read_csv("out/contrasts.csv").set_index("band").ratio
    assert ratios[["LF/HF", "HF"]].tolist() == pytest.approx([1.88, 0.65], rel=0.1)
    assert pd.read_csv("out/tests.csv").p_value.item() < 0.05
