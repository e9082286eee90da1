"""C, R and Rust get Python's draws from the same periodograms and seed."""

import io
import re
import shutil
import tarfile

import hbest
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, noise, quick, run

LIBRARY = ROOT / "target" / "release"
GROUPS = [0, 0, 1, 1]
SERIES = [x[: 100 - 7 * at] for at, x in enumerate(noise(4))]
CASES = [{"model": model} for model in ("adaptive", "paper", "common", "independent")]
CASES += [{"model": "paper", "sampler": "gibbs"}, {"model": "adaptive", "sampler": "variational"}]
REFERENCE = ROOT / "tests" / "fixtures" / "reference1.json"
BANDS = {"LF": (0.04, 0.15), "HF": (0.15, 0.4), "LF/HF": "LF/HF"}
SETTINGS = {"draws": 20, "tune": 20, "chains": 2, "seed": 1}


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def case(options):
    """Python's fit, and its periodograms and settings as the examples take them."""
    groups = [0] * 4 if options["model"] == "independent" else GROUPS
    fit = quick(SERIES, groups=groups, **options)
    rows = [
        [group, p.weight, len(p.angles), *np.column_stack([p.angles, p.ordinates]).ravel().tolist()]
        for group, p in zip(groups, fit.periodograms, strict=True)
    ]
    words = [word for pair in (SETTINGS | options).items() for word in pair]
    return fit, "".join(" ".join(map(str, row)) + "\n" for row in rows), words


def assert_population(done, fit):
    assert np.array_equal(
        np.array(done.stdout.split(), dtype=float), fit.array("population").ravel()
    )


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    run(["cargo", "build", "--release", "-p", "hbest-capi"], cwd=ROOT)
    # The packages of `make test`, whose build is then reused.
    run(["cargo", "build", "--examples", "-p", "hbest-core", "-p", "hbest-capi"], cwd=ROOT)
    folder = tmp_path_factory.mktemp("c")
    for source in ("examples/fit.c", "examples/score.c", "tests/misuse.c", "tests/misscore.c"):
        flags = [
            "-Wall",
            "-Wextra",
            "-Werror",
            "-g",
            "-pthread",
            "-Irust/capi/include",
            f"-L{LIBRARY}",
        ]
        output = folder / (ROOT / source).stem
        run(["cc", source, *flags, f"-Wl,-rpath,{LIBRARY}", "-lhbest", "-o", output], cwd=ROOT)
    return folder


@pytest.mark.parametrize("options", CASES)
def test_c_and_rust(programs, options):
    fit, text, words = case(options)
    assert_population(run([programs / "fit", *words], input=text), fit)
    assert_population(run([ROOT / "target/debug/examples/fit", *words], input=text), fit)


@needs("valgrind")
def test_c_is_clean_under_valgrind(programs):
    valgrind = [
        "valgrind",
        "--quiet",
        "--fair-sched=yes",
        "--leak-check=full",
        "--error-exitcode=99",
        f"--suppressions={ROOT}/rust/capi/valgrind.supp",
    ]
    _, text, words = case(CASES[0])
    for arguments, given, status in [
        (words, text, 0),
        (["model", "best"], text, 3),
        (["draws"], text, 1),
        (words, text[:200], 2),
        (words, "0 1 2 0.5 -1 1.0 1", 2),
    ]:
        done = run([*valgrind, programs / "fit", *arguments], check=False, input=given)
        assert done.returncode == status, done.stderr
    assert run([*valgrind, programs / "misuse"]).stderr == ""
    assert run([*valgrind, programs / "misscore", REFERENCE]).stderr == ""


def newcomer(flaw):
    """Beats as text, and Python's figures and p-value for them."""
    [beats] = hbest.simulate.heartbeats(1, 120, seed=5)[0]
    if flaw == "ectopic":
        beats[40:42] += -300, 300
    beats = np.insert(beats, 70, 9000) if flaw == "pause" else beats
    who = {"age": 54.5, "sex": "male"}
    scores = hbest.load_reference(REFERENCE).score(beats, "ms", covariates=who, warn=False)
    figures = scores.band_power(BANDS, warn=False).iloc[:, 2:].to_numpy()
    return " ".join(map(str, beats)), np.append(figures, scores.test().p_value)


@pytest.mark.parametrize("flaw", ["", "ectopic", "pause"])
def test_c_scores_as_python_does(programs, flaw):
    text, expected = newcomer(flaw)
    done = run([programs / "score", REFERENCE, "age", 54.5, "sex", "male"], input=text)
    found = re.findall(r"(?<= )\d[\d.e-]*\d", done.stdout)
    assert np.array(found, dtype=float) == pytest.approx(expected, rel=1e-7)
    done = run([programs / "score", REFERENCE, "age", 54.5], input=text, check=False)
    assert done.returncode == 2
    assert "covariate 'sex' is missing" in done.stderr


@pytest.fixture(scope="module")
def rscript(programs, tmp_path_factory):
    library = tmp_path_factory.mktemp("r")
    source = tmp_path_factory.mktemp("source")
    run(["R", "CMD", "build", ROOT / "r" / "hbest"], cwd=source)
    (source,) = source.glob("*.tar.gz")
    with tarfile.open(source) as archive:
        files = {entry.name for entry in archive if entry.isfile()}
    assert {
        "hbest/src/Cargo.lock",
        "hbest/src/rust/core/src/lib.rs",
        "hbest/src/rust/core/LICENSE",
    } <= files
    # The checkout's build saves compiling the core again.
    run(["R", "CMD", "INSTALL", "-l", library, source], env={"HBEST_HOME": str(ROOT)})
    return lambda *args, **options: run(["Rscript", *args], env={"R_LIBS": str(library)}, **options)


@needs("Rscript")
@pytest.mark.parametrize("options", CASES)
def test_r(rscript, options):
    fit, text, _ = case(options)
    settings = ", ".join(f"{name}={value!r}" for name, value in (SETTINGS | options).items())
    # R's decimal parser can be off in the last bit, so the numbers go in hexadecimal.
    exact = "\n".join(" ".join(float(x).hex() for x in line.split()) for line in text.splitlines())
    code = f"""rows <- lapply(strsplit(readLines("stdin"), " "), as.numeric)
    every <- function(x, first) x[seq(first, length(x), 2)]
    ps <- lapply(rows, function(x) list(angles=every(x, 4), ordinates=every(x, 5), weight=x[2]))
    fit <- hbest::hbest_sample_periodograms(ps, groups=sapply(rows, `[`, 1), {settings})
    cat(sprintf("%.17g", aperm(fit$population)))"""
    assert_population(rscript("-e", code.replace("\n", ";"), input=exact), fit)


@needs("Rscript")
def test_r_periodograms_errors_and_example(rscript):
    code = 'p <- hbest::hbest_periodogram(scan("stdin"), 0.1); cat(sprintf("%.17g", unlist(p)))'
    theirs = rscript("-e", code, input=" ".join(map(str, SERIES[1]))).stdout.split()
    ours = quick(SERIES).periodograms[1]
    assert np.allclose(
        np.array(theirs, dtype=float), np.r_[ours.angles, ours.ordinates, ours.weight], rtol=1e-9
    )
    for call, message in [
        ("list(a=1:50, b=rep(1, 50))", "series 'b' is constant"),
        ("1:50, drawz=3", "'drawz'"),
    ]:
        assert message in rscript("-e", f"hbest::hbest_sample({call})", check=False).stderr
    assert "variance" in rscript(ROOT / "examples" / "fit.R").stdout


@needs("Rscript")
@pytest.mark.parametrize("window", [None, 50])
def test_r_gives_pythons_band_powers(rscript, window):
    series = noise(8, 200) * np.arange(1, 9)[:, None]
    design = {
        "groups": list("aaaabbbb"),
        "subjects": [1, 1, 2, 2, 3, 3, 4, 4],
        "conditions": list("xy" * 4),
    }
    fit, band = (
        quick(series, taper=0.1, window=window, draws=1000, tune=300, **design),
        {"b": (0.1, 0.3)},
    )
    labels = ", ".join(f"{name}=c{tuple(values)}" for name, values in design.items())
    code = f"""library(hbest); x <- asplit(matrix(scan("stdin"), ncol=8), 2)
    b <- list(b=c(0.1, 0.3))
    fit <- hbest_sample(x, {labels}, window={window or "NULL"}, seed=1)
    show <- function(t) write.table(t[c("lower", "upper")], col.names=FALSE, row.names=FALSE)
    show(hbest_band_power(fit, b, within="y")); show(hbest_compare(fit, "y", "x", b))
    show(hbest_compare(fit, "a", "b", b, within="x"))
    show(hbest_interaction(fit, c("a", "b"), c("y", "x"), b))
    show(hbest_band_power(fit, b, level="individual"))"""
    done = rscript("-e", code.replace("\n", ";"), input=" ".join(map(str, series.ravel())))
    tables = [
        fit.band_power(band, within="y"),
        fit.compare("y", "x", band),
        fit.compare("a", "b", band, within="x"),
    ]
    tables += [fit.interaction(("a", "b"), ("y", "x"), band), fit.band_power(band, "individual")]
    ours, theirs = (
        pd.concat(tables)[["lower", "upper"]].to_numpy(),
        np.loadtxt(io.StringIO(done.stdout)),
    )
    assert np.allclose(theirs[:5], ours[:5], rtol=1e-6)
    assert np.allclose(theirs[5:], ours[5:], rtol=0.03)  # These rest on draws.


@needs("Rscript")
def test_r_gives_pythons_tests(rscript):
    series = noise(36, 200) * np.exp(np.sin(np.arange(36))[:, None] / 4)
    design = {
        "groups": list("abc" * 12),
        "subjects": list(range(18)) * 2,
        "conditions": list("x" * 18 + "y" * 18),
    }
    ages = [20 + 7 * at % 31 for at in range(18)] * 2
    fit, band = quick(series, taper=0.1, covariates={"age": ages}, **design), {"b": (0.1, 0.3)}
    labels = ", ".join(f"{name}=c{tuple(values)}" for name, values in design.items())
    code = f"""library(hbest); x <- asplit(matrix(scan("stdin"), ncol=36), 2)
    fit <- hbest_sample(x, {labels}, covariates=list(age=c{tuple(ages)}), seed=1, draws=20, tune=20)
    pair <- hbest_test(fit, "c", "a", within="y", bands=list(b=c(0.1, 0.3)), threads=1)
    write.csv(rbind(hbest_test(fit), pair), row.names=FALSE)"""
    done = rscript("-e", code.replace("\n", ";"), input=" ".join(map(str, series.ravel())))
    ours = pd.concat([fit.test(), fit.test("c", "a", "y", bands=band)], ignore_index=True)
    theirs = pd.read_csv(io.StringIO(done.stdout))
    assert list(theirs.term) == ["groups", "conditions", "interaction", "age", "c / a"]
    pd.testing.assert_frame_equal(theirs, ours, rtol=1e-3)
    few = "hbest::hbest_test(hbest::hbest_sample(split(sin((1:400)^2), 1:4), groups=c(1, 1, 2, 2)))"
    assert "too few" in rscript("-e", few, check=False).stderr


@needs("Rscript")
def test_r_warns_of_poor_mixing_and_passes_on_an_interrupt(rscript):
    assert (
        "may not have converged"
        in rscript("-e", "x <- hbest::hbest_sample(list(sin(1:50), cos(1:60)^3), draws=20)").stderr
    )
    code = """system(paste("sleep 1 && kill -INT", Sys.getpid()), wait=FALSE)
    endless <- function() hbest::hbest_sample(list(rnorm(99), rnorm(99)), tune=1e8)
    cat(tryCatch(endless(), interrupt=function(e) "interrupt", error=function(e) "error"))"""
    assert rscript("-e", code.replace("\n", ";")).stdout == "interrupt"


@needs("Rscript")
def test_reinstalling_in_r_links_the_library_again(programs, tmp_path):
    source = shutil.copytree(
        ROOT / "r" / "hbest", tmp_path / "source", ignore=shutil.ignore_patterns("target")
    )
    stamps = []
    for _ in range(2):
        run(
            ["R", "CMD", "INSTALL", "--no-test-load", "-l", tmp_path, source],
            env={"HBEST_HOME": str(ROOT)},
        )
        stamps.append((source / "src" / "hbest.so").stat().st_mtime_ns)
    assert stamps[0] < stamps[1]


def test_the_crate_carries_its_licence():
    listed = run(["cargo", "package", "--list", "--allow-dirty", "-p", "hbest-core"], cwd=ROOT)
    assert "LICENSE" in listed.stdout.split()


@needs("Rscript")
def test_r_scores_as_python_does(rscript):
    text, expected = newcomer("ectopic")
    start = f"""library(hbest); reference <- hbest_load_reference("{REFERENCE}"); x <- scan("stdin")
    who <- data.frame(age = 54.5, sex = factor("male"), other = NA)
    bands <- list(LF = c(0.04, 0.15), HF = c(0.15, 0.4), ratio = c(0.04, 0.15, 0.15, 0.4))
    """.replace("\n", ";")
    code = """s <- hbest_score(reference, x, who, bands); stopifnot(nrow(s$spectrum) == 32)
    cat(sprintf("%.17g", c(t(s$bands[2:5]), s$p_value)))""".replace("\n", ";")
    found = rscript("-e", start + code, input=text).stdout.split()
    assert np.array(found, dtype=float) == pytest.approx(expected, rel=1e-7)
    for call, message in [
        ("reference, x, list(age = 54, sex = NA)", "covariate 'sex' is missing"),
        ("reference, x / 1000, who", "no heartbeat in ms"),
        ("reference, x, who, fs = 2", "the reference is of heartbeats"),
        ("reference, rep(x, each = 2), who", "logs each beat twice"),
        ("reference, x * rep_len(c(1, 1, 1, 1, 0.5), length(x)), who", "was interpolated"),
        ("reference, x, list(age = 5, sex = 'male')", "far outside the cohort's range"),
        ("unserialize(serialize(reference, NULL)), x, who", "hbest_load_reference"),
    ]:
        assert (
            message in rscript("-e", f"{start}hbest_score({call})", input=text, check=False).stderr
        )
