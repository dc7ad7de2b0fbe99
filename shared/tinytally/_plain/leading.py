# Written by tools/make_kernels.py from kernels/leading.py. Do not edit.


def key(value, self):
    """Bytecode cannot read a float's bits without allocating, so it has no quicker way."""
    return self._find_key(value)
