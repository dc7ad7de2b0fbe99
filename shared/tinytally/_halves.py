"""A histogram's quick way with an array of 16-bit integers. Loaded on first use."""

from tinytally._port import kernel

_kernel = kernel("halves")
add_all = _kernel.add_all
