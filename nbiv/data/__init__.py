"""From a file or a data frame to the arrays that estimators use."""

from nbiv.data.reading import read
from nbiv.data.study import Study

__all__ = ["Study", "read"]
