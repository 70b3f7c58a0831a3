"""Names for the array types that pass between packages."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# The names say what an array holds. numpy's stubs cannot follow that through its functions.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Flags: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse.csr_array

UNIT_ROUNDOFF = 2.0**-53
