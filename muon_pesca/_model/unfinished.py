"""Keeps the package importable while the analyses and the outputs move to the Model. To be deleted."""

import sys
from types import ModuleType

from .._objects import Data

sys.modules[__package__].Data = Data
sys.modules[__package__].Stored = object
for name in ("_prediction", "_explained", "_model.choice", "_model.outcomes"):
    module = sys.modules[f"muon_pesca.{name}"] = ModuleType(name)
    module.__file__, module.__getattr__ = (
        __file__,
        lambda name: object if name[0] != "_" else getattr(0, name),
    )
