"""The source of the hot loops. `python tools/make_kernels.py` writes the package's from it."""
