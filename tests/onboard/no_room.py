"""A board with room for only so many modules of native code."""

import builtins
import sys
from array import array


def main(room):
    """Each sketch's state, how many modules were loaded, and whether the package says viper."""
    real, loaded = builtins.__import__, set()

    def cramped(name, *rest):
        if name.startswith("tinytally._viper.") and name not in loaded:
            if len(loaded) == room:
                raise MemoryError
            loaded.add(name)
        return real(name, *rest)

    for name in list(sys.modules):
        if name.startswith("tinytally"):
            del sys.modules[name]
    builtins.__import__ = cramped
    import samples

    states = {}
    for name, make in samples.MAKERS:
        sketch = make()
        for item in samples.items(name, 300):
            samples.update(sketch)(item)
        states[name] = list(sketch.state)
    from tinytally.histogram import Histogram
    from tinytally.legions import Legions

    batch, running = Histogram(64), Legions(44, running=True)
    batch.add_many(array("H", range(300)))
    batch.add(0.5)
    running.add_many(range(300))
    states["others"] = list(batch.state + running.state)
    return [states, len(loaded), sys.modules["tinytally._port"].viper]
