// HyperLogLog: a register is a set cell, with all cells above it known to be clear.

KINDS.hll = function (sketch, state, lossy) {
  var TOP = 39, size = 1 << sketch.bits, fraction = sketch.fraction, mask = (1 << fraction) - 1;
  var hit = [], miss = 0, saturated = true;
  for (var i = 0; i < sketch.hashes * size; i++) {
    var register = bits(state, i * (6 + fraction), 6 + fraction), rank = register >> fraction;
    var own = Math.pow(0.5, Math.min(rank, TOP - 1) + fraction);
    if (rank > TOP) throw new Error("no board writes such a HyperLogLog");
    if (register) hit.push(own / size);
    miss += (rank ? (rank < TOP ? Math.pow(0.5, rank) : 0) + (mask - (register & mask)) * own : 1) / size;
    saturated = saturated && rank === TOP;
  }
  return withoutCollisions(distinct(hit, miss, sketch.hashes, saturated, lossy), saturated);
};
