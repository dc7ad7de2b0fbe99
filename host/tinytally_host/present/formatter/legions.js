// Legions: an endless bitmap, known from its floor up.

// The board's running estimate, from its code. Its variance is the sum of 1 / P - 1 over the keys.
function runningAnswer(code, alpha, floor, ones, lossy) {
  var exponent = Math.max(0, (code >> 19) - 1);
  var n = (code - (exponent << 19)) * Math.pow(2, exponent - 8);
  var load = n * alpha * Math.exp(-alpha * floor);
  var sum = (n * alpha * n * alpha - load * load) / (-2 * expm1(-load));
  for (var i = 0; i < 32; i++) {
    var x = (i + 0.5) * load / 32;
    sum += x / -expm1(-x) * load / 32;
  }
  var factor = Math.exp(Z * Math.sqrt(Math.max(sum / alpha - n, 0)) / n);
  var lower = Math.max(ones, Math.floor(n / factor)), upper = Math.max(ones, Math.ceil(n * factor));
  return counted(Math.max(ones, n), lower, upper, lossy);
}

// `set` is true at each index that is set; the highest is end - 1. `code` is a running estimate's.
function legionsAnswer(sketch, set, floor, end, code, lossy) {
  if (end > 60 * sketch.scale) throw new Error("no board writes such a Legions");
  var alpha = Math.LN2 / sketch.scale, hit = [], miss = Math.exp(-alpha * end);
  for (var i = floor; i < end; i++) {
    var rate = -expm1(-alpha) * Math.exp(-alpha * i);
    if (set[i]) hit.push(rate);
    else miss += rate;
  }
  var saturated = end === 60 * sketch.scale;
  if (code && code < 0xFFFFFF && hit.length && !saturated) {
    return withoutCollisions(runningAnswer(code, alpha, floor, hit.length, lossy), false);
  }
  return withoutCollisions(distinct(hit, miss, 1, saturated, lossy), saturated);
}

KINDS.legions = function (sketch, state, lossy) {
  var end = bits(state, 0, 8 * sketch.top), anchor = end - 1, set = {}, i;
  set[anchor] = true;
  for (i = sketch.top; i < sketch.top + sketch.steps; i++) {
    anchor -= state[i] || 255;
    set[anchor] = state[i] > 0;
  }
  var floor = Math.max(0, anchor - sketch.ring), ring = 8 * (sketch.top + sketch.steps);
  for (i = floor; i < anchor; i++) set[i] = bits(state, ring + i % sketch.ring, 1);
  return legionsAnswer(sketch, set, floor, end, sketch.running && bits(state, ring + sketch.ring, 24), lossy);
};

// The chance that a bit is set, as the ones above it grow fewer.
var SET = [0, 3837, 7142, 9903, 12115, 13793, 14970, 15715, 16122, 16304, 16366, 16380, 16380];

CODED.legions = function (sketch, code, lossy) {
  var decoder = new Decoder(code, 100 * sketch.bytes + 1000), set = {};
  var floor = decoder.fixed((60 * sketch.scale).toString(2).length), index = floor;
  for (var left = decoder.fixed((8 * sketch.bytes).toString(2).length); left; left--) {
    var y = Math.min(Math.floor(left * 2839 / sketch.scale), 11264), i = y >> 10;
    var p = SET[i] + ((SET[i + 1] - SET[i]) * (y & 1023) >> 10) + 1;
    while (!decoder.bit(p)) index++;
    set[index++] = true;
  }
  return legionsAnswer(sketch, set, floor, index, sketch.running && decoder.fixed(24), lossy);
};
