"""Each batch form beside the same updates made singly, with the heap churned in between."""

import gc
from array import array

import samples
from samples import MAKERS, update


def inputs(name):
    """(the items, the arguments of the batch form)"""
    numbers = [(i * i * 7919 + 13) % 65521 for i in range(3000)]
    if name.startswith("frequent"):
        items = list(samples.items(name, 3000))
        return items, (items,)
    if name.startswith(("histogram", "summary")):
        items = array("h", [(x >> x % 11) - 32768 * (x % 7 == 0) >> 1 for x in numbers])
        return items, (items,)
    packed = bytes(x & 255 for x in numbers)
    if name.startswith(("legions", "hll", "recent")):
        return [packed[i : i + 5] for i in range(0, 3000, 5)], (packed, 5)
    slots = bytes(x & 7 for x in packed)
    return slots, (slots,)


def agrees(name, make):
    single, batch = make(), make()
    gc.collect()
    filler = [bytearray(136) for _ in range(100)]  # would take the place of anything freed
    items, args = inputs(name)
    for item in items:
        update(single)(item)
    (batch.add_many if hasattr(batch, "add") else batch.increment_many)(*args)
    return single.state == batch.state and any(batch.state) and not any(map(any, filler))


def main():
    return {name: agrees(name, make) for name, make in MAKERS}
