// Counter: exact, up to its top.

KINDS.counter = function (sketch, state, lossy) {
  return bySlot(sketch, function (slot) {
    var count = bits(state, slot * sketch.bits, sketch.bits);
    return counted(count, count, count, lossy || count === sketch.top);
  });
};
