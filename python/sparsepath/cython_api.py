"""For ``cimport`` only: cython_api.pxd declares the functions, and Cython finds them here."""

from sparsepath._core.exports import __pyx_capi__ as __pyx_capi__
