from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

__version__: str
INSTRUCTION_SET: str
MAX_SERIES: int
MAX_ORDINATES: int

def auto_basis(ordinate_counts: Sequence[int]) -> int: ...
def available_threads() -> int: ...
def check_settings(options: Sequence[tuple[str, str]]) -> None: ...
def sample(
    series: Sequence[tuple[str, NDArray[np.float64], NDArray[np.float64], float]],
    groups: Sequence[int],
    covariates: Sequence[Sequence[float]],
    options: Sequence[tuple[str, str]],
    monitor: Callable[[int, int], object],
) -> list[tuple[str, list[str], NDArray[np.float64]]]: ...
