"""C, R and Rust get Python's draws from the same periodograms and seed."""

import shutil

import numpy as np
import pytest
from helpers import ROOT, noise, quick, run

LIBRARY = ROOT / "target" / "release"
GROUPS = [0, 0, 1, 1]
SERIES = [x[: 100 - 7 * at] for at, x in enumerate(noise(4))]
CASES = [{"model": model} for model in ("adaptive", "paper", "common", "independent")]
CASES += [{"model": "paper", "sampler": "gibbs"}]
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
    for source in ("examples/fit.c", "tests/misuse.c"):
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


@pytest.fixture(scope="module")
def rscript(programs, tmp_path_factory):
    library = tmp_path_factory.mktemp("r")
    source = shutil.copytree(ROOT / "r" / "hbest", tmp_path_factory.mktemp("source") / "hbest")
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
