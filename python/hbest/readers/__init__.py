"""Files as people save them, read into named series, heartbeats and subject sheets."""

from hbest.readers.collect import Recordings, read_beats, read_series
from hbest.readers.options import ReadOptions
from hbest.readers.subjects import read_subjects

__all__ = ["ReadOptions", "Recordings", "read_beats", "read_series", "read_subjects"]
