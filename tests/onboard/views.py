"""Views of 16-bit items as keys. The ARM runtime has no `memoryview.itemsize`."""

from array import array

from tinytally.frequent import Frequent
from tinytally.legions import Legions


def main():
    views, copies, refused = Legions(64), Legions(64), 0
    for i in range(100):
        views.add(memoryview(array("H", (7, i))))
        copies.add(bytes(array("H", (7, i))))
    wide = memoryview(array("H", (1, 2)))
    for call in lambda: views.add_many(wide, 1), lambda: Frequent(40, 2, bytes).add(wide):
        try:
            call()
        except (TypeError, ValueError):
            refused += 1
    return [views.state == copies.state, refused]
