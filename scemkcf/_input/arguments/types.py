"""Types in the public signatures."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from ..kinds import KindName

if TYPE_CHECKING:
    from anndata import AnnData
    from mudata import MuData

Data = TypeVar("Data", "AnnData", "MuData")
UseRep = str | Sequence[str] | Mapping[str, str | Sequence[str] | None] | None
PresetName = Literal["cells", "paper"]
SearchName = Literal["auto", "exact", "partitions", "pynndescent"]
KindChoice = KindName | Mapping[str, KindName | None] | None
LayerChoice = str | Mapping[str, str | None] | None
MaskVar = str | Sequence[bool] | np.ndarray | Mapping[str, Any] | None
