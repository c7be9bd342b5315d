"""D-vine copula models for the gap times between recurrent events.

The names below, and those of `datasets` and `extend`, are the public interface.
The other modules are not.
"""

from sm_recurrent import datasets, documented_paths, extend
from sm_recurrent.copulas.specs import Archimedean, DVine
from sm_recurrent.core.errors import DataWarning, RecordError
from sm_recurrent.margins.spline import Spline
from sm_recurrent.models.base import _restore  # noqa: F401
from sm_recurrent.models.classes import ArchimedeanModel, DVineModel, TwoStageModel
from sm_recurrent.models.cross_validation import cross_validate
from sm_recurrent.models.results import GapTimeResults, compare
from sm_recurrent.models.selection import select_model
from sm_recurrent.models.simulate import simulate, weibull
from sm_recurrent.records.event_tables.convert import from_events

documented_paths.register()

__version__ = "0.3.0"

__all__ = [
    "Archimedean",
    "ArchimedeanModel",
    "DVine",
    "DVineModel",
    "DataWarning",
    "GapTimeResults",
    "RecordError",
    "Spline",
    "TwoStageModel",
    "compare",
    "cross_validate",
    "datasets",
    "extend",
    "from_events",
    "select_model",
    "simulate",
    "weibull",
]
