"""From a file or a data frame to the arrays that estimators use."""

from nbiv.data.join import join_by_id
from nbiv.data.study import Study
from nbiv.files.reading import read

__all__ = ["Study", "join_by_id", "read"]
