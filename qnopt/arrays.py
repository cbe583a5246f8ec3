"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of doubles
Indices = NDArray[Any]  # of integers
Mask = NDArray[Any]  # of booleans

EPSILON = float(np.finfo(float).eps)
