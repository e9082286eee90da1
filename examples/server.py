"""A spectrum service: ``uvicorn examples.server:app``, then POST JSON to /spectrum.

{"series": {"a": [0.1, ...], "b": [...]}, "fs": 4}

With the file of a reference in ``HBEST_REFERENCE``, POST one person to /score.

{"recording": [812, 790, ...], "unit": "ms", "covariates": {"age": 54, "sex": "female"}}
"""

import asyncio
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import hbest
from fastapi import FastAPI, HTTPException, Request
from pydantic import BaseModel, Field, ValidationError

MAX_BODY_BYTES = 1_000_000
MAX_FIT_BYTES = 500e6

app = FastAPI()
# Two fits at a time, with one thread each. Others wait, and their timeout runs while they do.
pool = ThreadPoolExecutor(2)
# Scores take a millisecond, so they have a thread of their own and never wait behind a fit.
scorer = ThreadPoolExecutor(1)
reference = hbest.load_reference(path) if (path := os.environ.get("HBEST_REFERENCE")) else None


class Query(BaseModel):
    series: dict[str, list[float | None]]
    fs: float = 1.0
    timeout: float = Field(30.0, gt=0, le=60)


class Person(BaseModel, extra="forbid"):
    recording: list[float | None]
    unit: str | None = None
    fs: float | None = None
    covariates: dict[str, float | str | bool] = {}
    bands: str | dict[str, tuple[float, float] | str] = "hrv"


def estimate(query: Query, cancel: threading.Event) -> dict[str, object]:
    fit = hbest.sample(
        query.series, fs=query.fs, threads=1, max_memory=MAX_FIT_BYTES, cancel=cancel, warn=False
    )
    spectrum = fit.spectrum().isel(group=0)
    answer = {
        name: spectrum[name].values.tolist() for name in ("frequency", "estimate", "lower", "upper")
    }
    return answer | {"note": spectrum.description, "warnings": list(map(str, fit.warnings))}


def place(person: Person, cohort: hbest.Reference) -> dict[str, object]:
    scores = cohort.score(
        {"recording": person.recording},
        person.unit,
        covariates=person.covariates,
        fs=person.fs,
        warn=False,
    )
    flags = {band: flag for _, band, flag in scores.band_flags(person.bands).to_numpy()}
    rows = scores.band_power(person.bands, warn=False).to_numpy()
    fields = ("estimate", "lower", "upper", "centile")
    bands = {
        band: dict(zip(fields, figures, strict=True), flag=flags.get(band, ""))
        for _, band, *figures in rows
    }
    return {
        "bands": bands,
        "p_value": float(scores.test().p_value[0]),
        "warnings": list(map(str, scores.warnings)),
        "note": "This is not a diagnosis.",
    }


async def read_body(request: Request) -> bytes:
    """Counts the bytes as they come, since a client need not declare their number."""
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise HTTPException(413, f"the request is over {MAX_BODY_BYTES} bytes")
    return bytes(body)


@app.post("/spectrum")
async def spectrum(request: Request) -> dict[str, object]:
    cancel = threading.Event()
    try:
        query = Query.model_validate_json(await read_body(request))
        work = asyncio.get_running_loop().run_in_executor(pool, estimate, query, cancel)
        return await asyncio.wait_for(work, query.timeout)
    except TimeoutError:
        raise HTTPException(504, "the fit took too long; send fewer or shorter series") from None
    except (ValidationError, hbest.HbestError) as error:
        raise HTTPException(422, str(error)[:1000]) from None
    finally:
        cancel.set()  # Giving up on the wait does not stop the thread, but this does.


@app.post("/score")
async def score(request: Request) -> dict[str, object]:
    if reference is None:
        raise HTTPException(503, "no reference is loaded; start the server with HBEST_REFERENCE")
    try:
        person = Person.model_validate_json(await read_body(request))
        return await asyncio.get_running_loop().run_in_executor(scorer, place, person, reference)
    except (ValidationError, hbest.HbestError) as error:
        raise HTTPException(422, str(error)[:1000]) from None
