// The coin counters: a level, and the present run of heads. They give no bounds here.

KINDS.coins = function (sketch, state) {
  return bySlot(sketch, function (slot) {
    var field = bits(state, slot * sketch.bits, sketch.bits);
    var level = Math.floor((Math.sqrt(8 * field + 1) - 1) / 2), run = field - level * (level + 1) / 2;
    if (level > sketch.top) throw new Error("no board writes such a counter");
    return answer(sketch.values[level] + (sketch.runs ? Math.pow(2, run + 1) - 2 : 0), NaN, NaN);
  });
};
