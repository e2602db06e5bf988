"""The names under which released versions pickled their classes and functions."""

import sys
from functools import partial
from types import ModuleType

from sparsepath._generalized.additive import Binned
from sparsepath._generalized.results import GeneralizedPath
from sparsepath._generalized.transform import Transformed
from sparsepath._generalized.trend import TrendColumns, TrendProblem
from sparsepath._objective.penalties import AnalysedPenalty
from sparsepath._objective.penalty_analysis import PenaltyAnalysis
from sparsepath._problem.model import Model
from sparsepath._problem.problem import Problem, Training
from sparsepath._smooth.direct import DirectProblem
from sparsepath._smooth.graphical import GraphicalModel, GraphicalProblem
from sparsepath._smooth.smooth import SmoothModel

# Each module that a pickle may name, with its private classes. Public names need no entry.
_MODULES: dict[str, dict[str, type]] = {
    "_additive": {"_Binned": Binned},
    "_comparison": {},
    "_cross_validation": {},
    "_custom": {},
    "_derivative_check": {},
    "_differences": {},
    "_direct": {"DirectProblem": DirectProblem},
    "_estimators": {},
    "_fit": {},
    "_fitting": {},
    "_generalized": {},
    "_graphical": {"_GraphicalModel": GraphicalModel, "_GraphicalProblem": GraphicalProblem},
    "_losses": {},
    "_mapped": {},
    "_model": {"Model": Model},
    "_path": {},
    "_penalties": {"_Analysed": AnalysedPenalty},
    "_problem": {"Problem": Problem, "Training": Training},
    "_regression": {},
    "_shape": {"Shape": PenaltyAnalysis},
    "_smooth": {"_SmoothModel": SmoothModel},
    "_transform": {"Transformed": Transformed},
    "_trend": {
        "TrendColumns": TrendColumns,
        "TrendProblem": TrendProblem,
        "_TrendPath": GeneralizedPath,
    },
    "_trend_fit": {},
}


def _find(package: ModuleType, private: dict[str, type], name: str) -> object:
    if name in private:
        return private[name]
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(package, name)


def restore_old_names(package: ModuleType) -> None:
    """Let pickle find them: it imports the package, then looks in `sys.modules`.

    A name that is now a folder's must be imported already.
    """
    for old, private in _MODULES.items():
        name = f"{package.__name__}.{old}"
        module = sys.modules.setdefault(name, ModuleType(name))
        vars(module)["__getattr__"] = partial(_find, package, private)
