"""Heart-rate variability: from heartbeats to evenly sampled series, and on to a fit."""

from hbest.hrv.artefacts import find_artefacts
from hbest.hrv.beats import Beats
from hbest.hrv.fitting import sample
from hbest.hrv.resampling import Prepared, Quality, prepare

__all__ = ["Beats", "Prepared", "Quality", "find_artefacts", "prepare", "sample"]
