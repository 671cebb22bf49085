"""Tables from a stored run."""

from ._comparison import differential_abundance, differential_expression, pseudobulk
from ._groups import clusters, markers
from ._splits import splits

__all__ = ["clusters", "differential_abundance", "differential_expression", "markers", "pseudobulk", "splits"]
