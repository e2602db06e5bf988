"""Chooses the vector kernels, once, at import. SPARSEPATH_KERNELS names a variant to force."""

import os


def available() -> list[str]:
    """The variants that this processor runs, best first."""
    names = []
    while sp_kernels_available(len(names)) != NULL:
        names.append(sp_kernels_available(len(names)).name.decode())
    return names


name = os.environ.get("SPARSEPATH_KERNELS") or available()[0]
if name not in available():
    raise ImportError(
        f"SPARSEPATH_KERNELS is {name!r}, but this processor runs only {', '.join(available())}"
    )
simd = sp_kernels_available(available().index(name))
