from . import convolutive, datasets, experiments, jbd, simulate
from .api.clean import clean
from .api.cleaning import Cleaning
from .api.compare import compare
from .api.debleed import debleed
from .api.debleeding import Debleeding
from .api.enhance import enhance
from .api.load import load
from .api.separate import separate
from .api.separation import Separation
from .api.stream import Stream, stream
from .batch.many import clean_files, debleed_files, enhance_files, separate_files
from .batch.summary import Outcome
from .errors import InputError, ResultWarning
from .io.reading import read
from .jbd import BlockDiagonalization, block_diagonalize
from .metrics.scores import Scores
from .report import plot, write_report
from .signals.recording import Recording

__version__: str
__all__ = [
    "BlockDiagonalization",
    "Cleaning",
    "Debleeding",
    "InputError",
    "Outcome",
    "Recording",
    "ResultWarning",
    "Scores",
    "Separation",
    "Stream",
    "block_diagonalize",
    "clean",
    "clean_files",
    "compare",
    "convolutive",
    "datasets",
    "debleed",
    "debleed_files",
    "enhance",
    "enhance_files",
    "experiments",
    "jbd",
    "load",
    "plot",
    "read",
    "separate",
    "separate_files",
    "simulate",
    "stream",
    "write_report",
]
