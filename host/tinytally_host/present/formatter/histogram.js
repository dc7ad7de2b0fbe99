// Histogram: runs of bins, exponential or even. Every bound is certain.

// [value, lower, upper] of a bin whose key has lost its lowest `coarse` bits.
function binOf(sketch, key, coarse, rounded) {
  if (sketch.digits) {
    var first = key * (1 << coarse) - (1 << 22), last = first + (1 << coarse) - 1;
    var slack = rounded ? 0.5 + 1e-7 : 0;
    return [Math.floor((first + last + 1) / 2), first - slack, last + slack].map(function (steps) {
      return sized(sketch, steps);
    });
  }
  var middle = 1 << 22 - coarse, width = Math.pow(2, coarse - 10), SLACK = 6 / (1 << 20);
  var near = ((key >= middle ? key : 2 * middle - 1 - key) - 1.5 * middle) * width, far = near + width;
  // Powers of two are exact on the board.
  var low = Math.pow(2, near - (near % 1 ? SLACK : 0)), high = Math.pow(2, far + (far % 1 ? SLACK : 0));
  var value = Math.pow(2, near) * (2 / (1 + Math.pow(2, -width)));
  return key >= middle ? [value, low, high] : [-value, -high, -low];
}

// `bins` has [key, count] in order. Among even bins, the zeros only mark a rounding.
function histogramAnswer(sketch, coarse, zeros, bins, lossy) {
  if (coarse > 20) throw new Error("no board writes such a histogram");
  var below = bins.filter(function (bin) { return bin[0] < 1 << 22 - coarse; }).length;
  if (!sketch.digits) bins.splice(below, 0, [null, zeros]);
  var total = bins.reduce(function (sum, bin) { return sum + bin[1]; }, 0);
  var found = { count: counted(total, total, total, lossy) };
  QUANTILES.forEach(function (q) {
    var left = 1 + Math.floor((total - 1) * q.parts / q.whole), i = 0, own = [NaN, NaN, NaN];
    if (total) {
      while ((left -= bins[i][1]) > 0) i++;
      own = bins[i][0] === null ? [0, 0, 0] : binOf(sketch, bins[i][0], coarse, zeros);
    }
    found[q.name] = lossy ? answer(own[0], NaN, NaN) : answer(own[0], own[1], own[2]);
  });
  return found;
}

KINDS.histogram = function (sketch, state, lossy) {
  var size = 23 - state[0], width = state[1], at = 56, bins = [], length;
  while (size > 2 && at + 2 * size <= 8 * state.length && (length = bits(state, at + size, size))) {
    var key = bits(state, at, size);
    at += 2 * size;
    if (!width || at + length * width > 8 * state.length) throw new Error("no board writes such a histogram");
    for (; length--; at += width) bins.push([key++, bits(state, at, width)]);
  }
  return histogramAnswer(sketch, state[0], bits(state, 16, 40), bins, lossy);
};

CODED.histogram = function (sketch, code, lossy) {
  var decoder = new Decoder(code, 100 * sketch.bytes + 1000), GAP = 0, COUNT = 1;
  var odds = [8192, 8192, 8192, 8192, 8192, 8192], lengths = [1, 0];

  function learn(i) {
    var bit = decoder.bit(odds[i]);
    odds[i] += 16000 * bit + 192 - odds[i] >> 4;
    return bit;
  }

  // Its length in bits, as a change from the last of its sort; then those bits.
  function number(sort) {
    if (learn(3 * sort)) {
      var step = learn(3 * sort + 1) ? 1 : -1;
      do lengths[sort] += step;
      while (lengths[sort] > 0 && lengths[sort] < 48 && learn(3 * sort + 2));
    }
    return lengths[sort] > 0 ? Math.pow(2, lengths[sort] - 1) + decoder.fixed(lengths[sort] - 1) : 0;
  }

  var coarse = decoder.fixed(5), zeros = number(COUNT), bins = [];
  for (var key = -1, gap = number(GAP); gap; gap = number(GAP)) bins.push([key += gap, number(COUNT)]);
  return histogramAnswer(sketch, coarse, zeros, bins, lossy);
};
