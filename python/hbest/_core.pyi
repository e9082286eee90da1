from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]
_Bands: TypeAlias = Sequence[Sequence[float]]

__version__: str
INSTRUCTION_SET: str
MAX_SERIES: int
MAX_ORDINATES: int
MAX_RHAT: float
MIN_ESS: float
MAX_INDIVIDUAL_RHAT: float

class Data:
    def __init__(
        self,
        series: Sequence[tuple[str, _Array, _Array, float]],
        groups: Sequence[int],
        covariates: Sequence[Sequence[float]],
        subjects: Sequence[int] = ...,
        conditions: Sequence[int] = ...,
        recordings: Sequence[int] = ...,
        power_law: tuple[float, float] = ...,
    ) -> None: ...

def auto_basis(ordinate_counts: Sequence[int]) -> int: ...
def available_threads() -> int: ...
def check_settings(options: Sequence[tuple[str, str]]) -> None: ...
def sample(
    data: Data, options: Sequence[tuple[str, str]], monitor: Callable[[int, int], object]
) -> list[tuple[str, list[str], _Array]]: ...
def band_sums(data: Data, means: _Array, bands: _Bands) -> _Array: ...
def own_powers(
    data: Data, means: _Array, covariances: _Array, bands: _Bands
) -> tuple[_Array, _Array]: ...
def typical(data: Data, means: _Array, values: _Array) -> _Array: ...
def contrasts(
    data: Data, means: _Array, values: _Array, weights: _Array, together: bool = ...
) -> tuple[_Array, _Array]: ...
def covariances(draws: _Array) -> _Array: ...
def drawn_intervals(draws: _Array, angles: Sequence[float], prob: float) -> _Array: ...
def normal_intervals(
    means: _Array, covariances: _Array, angles: Sequence[float], prob: float
) -> _Array: ...
