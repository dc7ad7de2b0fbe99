"""The heap that each import takes, in bytes."""

import gc


def main(*modules):
    sizes = []
    for module in modules:
        gc.collect()
        before = gc.mem_alloc()
        __import__(module)
        gc.collect()
        sizes.append(gc.mem_alloc() - before)
    return sizes
