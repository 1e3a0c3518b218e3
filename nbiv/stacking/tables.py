"""Give each member a table that it can fit: dummies for categories, and dense if need be."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.compose import ColumnTransformer
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, OrdinalEncoder, TargetEncoder
from sklearn.utils import get_tags

from nbiv.arrays import Floats
from nbiv.files import limits
from nbiv.files.cells import listing
from nbiv.learners.prepared import comes_from

_CODERS = (ColumnTransformer, FunctionTransformer, OneHotEncoder, OrdinalEncoder, TargetEncoder)


class Coder:
    """Turns a table into numbers, with a dummy for each level of a category but the first."""

    def __init__(self, table: Any) -> None:
        self.shares: dict[int, pd.Series] = {}  # of each level, by the position of its column
        if isinstance(table, pd.DataFrame) or (
            not sparse.issparse(table) and table.dtype.kind in "OUS"
        ):
            for position, (name, column) in enumerate(pd.DataFrame(table).items()):
                if _is_category(column, name):
                    limits.check_dummies(str(name), column.nunique())
                    levels = column.astype("category").cat.remove_unused_categories()
                    self.shares[position] = levels.value_counts(normalize=True, sort=False)

    def __call__(self, table: Any) -> Any:
        if sparse.issparse(table):
            limits.check_matrix(*table.shape)
            return table.toarray()
        if not self.shares:
            return table
        columns = enumerate(pd.DataFrame(table).items())
        return np.column_stack([self._coded(i, name, column) for i, (name, column) in columns])

    def _coded(self, position: int, name: object, column: pd.Series) -> Floats:
        if position not in self.shares:
            return column.to_numpy(dtype=float, na_value=np.nan)
        shares = self.shares[position]
        codes = pd.Index(shares.index.tolist()).get_indexer(column.astype(object))
        dummies = (codes[:, None] == np.arange(1, len(shares))).astype(float)
        gaps = column.isna().to_numpy()
        # A rare level can miss the training rows of a cross-validation, which must go on.
        if (unseen := (codes < 0) & ~gaps).any():
            warnings.warn(
                f"Column {name!r} holds {listing(column[unseen].unique())}, which fit did not see. "
                "Such rows are predicted at the average of its levels.",
                stacklevel=2,
            )
            dummies[unseen] = shares.to_numpy()[1:]
        dummies[gaps] = np.nan
        return dummies


def _is_category(column: pd.Series, name: object) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype) or str(column.dtype).startswith("dictionary"):
        return True
    if pd.api.types.infer_dtype(column) != "string":
        return False
    if pd.to_numeric(column.dropna(), errors="coerce").isna().any():
        return True
    warnings.warn(
        f"Column {name!r} holds numbers as text, and is fitted as a number. "
        "If they are codes, give it the dtype 'category'.",
        stacklevel=2,
    )
    return False


def takes_as_given(estimator: Any, table: Any) -> bool:
    """Whether it deals with this table's sparsity or categories itself."""
    if sparse.issparse(table):
        return hasattr(estimator, "__sklearn_tags__") and get_tags(estimator).input_tags.sparse
    parts = [estimator, *estimator.get_params().values()]
    return any(_may_code(part, table) for part in parts if hasattr(part, "fit"))


def _may_code(part: Any, table: Any) -> bool:
    """Stock estimators take a category's numbers for amounts, unless they are told otherwise."""
    if comes_from(part, "catboost"):
        return "cat_features" in part.get_params()
    if comes_from(part, "lightgbm"):  # it reads the dtype "category", but no text
        return all(t == "category" or t.kind in "biuf" for t in pd.DataFrame(table).dtypes)
    stock = type(part).__module__.startswith(("sklearn.", "xgboost."))
    told = getattr(part, "categorical_features", None) is not None
    return not stock or told or isinstance(part, _CODERS) or vars(part).get("enable_categorical", 0)
