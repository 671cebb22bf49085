"""Built-in lists of markers, and the tutorials' data sets, downloaded once and cached, or read from disk."""

from ._cbmc import cbmc, cbmc_subset
from ._interferon import interferon, interferon_donors
from ._markers import markers
from ._tabula_muris import fat, trachea

__all__ = ["cbmc", "cbmc_subset", "fat", "interferon", "interferon_donors", "markers", "trachea"]
