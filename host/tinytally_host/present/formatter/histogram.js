// Histogram: runs of bins, exponential or even. Every bound is certain.

// Where in a bin, from 0 to 1, this share of its values lies below: by a monotone cubic.
function placeInBin(share, before, count, after) {
  var first = 2 * before / (before + count), last = 2 * after / (after + count), low = 0, high = 1;
  for (var i = 0; i < 30; i++) {
    var x = (low + high) / 2;
    if (x * x * (3 - 2 * x) + x * (1 - x) * (first * (1 - x) - last * x) < share) low = x;
    else high = x;
  }
  return (low + high) / 2;
}

// [value, lower, upper, likely] of a bin whose key has lost its lowest `coarse` bits.
function binOf(sketch, key, coarse, rounded, place, trust) {
  if (sketch.digits) {
    var first = key * (1 << coarse) - (1 << 22), last = first + (1 << coarse) - 1;
    return [
      sized(sketch, Math.floor((first + last + 1) / 2)),
      bound(sketch, first - slackOf(sketch, first, rounded), Math.floor),
      bound(sketch, last + slackOf(sketch, last, rounded), Math.ceil),
      sized(sketch, first + Math.floor((trust * place + (1 - trust) / 2) * (1 << coarse)))
    ];
  }
  var middle = 1 << 22 - coarse, width = Math.pow(2, coarse - 10), SLACK = 6 / (1 << 20);
  var near = ((key >= middle ? key : 2 * middle - 1 - key) - 1.5 * middle) * width, far = near + width;
  // Powers of two are exact on the board.
  var low = Math.pow(2, near - (near % 1 ? SLACK : 0)), high = Math.pow(2, far + (far % 1 ? SLACK : 0));
  var value = Math.pow(2, near) * (2 / (1 + Math.pow(2, -width)));
  var onCubic = low * Math.pow(high / low, key >= middle ? place : 1 - place);
  var likely = value * Math.pow(onCubic / value, trust);
  return key >= middle ? [value, low, high, likely] : [-value, -high, -low, -likely];
}

// `bins` has [key, count] in order. Among even bins, the zeros only mark a rounding.
function histogramAnswer(sketch, coarse, zeros, bins, lossy) {
  if (coarse > 20) throw new Error("no board writes such a histogram");
  var below = bins.filter(function (bin) { return bin[0] < 1 << 22 - coarse; }).length;
  if (!sketch.digits) bins.splice(below, 0, [null, zeros]);
  var total = bins.reduce(function (sum, bin) { return sum + bin[1]; }, 0);
  var found = { count: counted(total, total, total, lossy) };

  function countAt(key) {
    return bins.reduce(function (sum, bin) { return bin[0] === key ? bin[1] : sum; }, 0);
  }

  QUANTILES.forEach(function (q) {
    var left = 1 + Math.floor((total - 1) * q.parts / q.whole), i = 0, own = [NaN, NaN, NaN, NaN];
    if (total) {
      while ((left -= bins[i][1]) > 0) i++;
      var key = bins[i][0], before = countAt(key - 1), count = bins[i][1], after = countAt(key + 1);
      var place = placeInBin((left + count - 0.5) / count, before, count, after);
      // At a spike, or where the values end, the bin's middle is the better guess.
      var bend = Math.log((count + 1) * (count + 1) / (before + 1) / (after + 1));
      var trust = 1 / (1 + Math.pow(bend / 4, 4));
      own = key === null ? [0, 0, 0, 0] : binOf(sketch, key, coarse, zeros, place, trust);
    }
    found[q.name] = lossy ? answer(own[0], NaN, NaN, own[3]) : answer(own[0], own[1], own[2], own[3]);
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
