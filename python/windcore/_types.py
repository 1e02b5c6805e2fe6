"""Type aliases that the whole package uses in its annotations."""

import datetime
import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
FilePath: TypeAlias = str | os.PathLike[str]
# A count of steps, or a length of time such as "5h".
Span: TypeAlias = int | str | datetime.timedelta
