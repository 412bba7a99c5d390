"""scikit-learn estimators for matrices of any height. They need the extra ``sklearn``.

Each takes what scikit-learn takes, and also any lazy matrix: a Dask array or data frame, a Zarr
array, a `Matrix` or a path. A lazy matrix is read block by block, and gives lazy output.
"""

from daskcore.extras import require as _require

_require("sklearn", "sklearn")

from daskcore.estimators._regressors import LpRegressor, QuantileRegressor  # noqa: E402
from daskcore.estimators._transformers import ColumnSelector, RobustPCA, TopicModel  # noqa: E402

__all__ = ["ColumnSelector", "LpRegressor", "QuantileRegressor", "RobustPCA", "TopicModel"]
