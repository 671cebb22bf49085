"""Tables from a stored run."""

from ._groups import clusters, markers
from ._splits import splits

__all__ = ["clusters", "markers", "splits"]
