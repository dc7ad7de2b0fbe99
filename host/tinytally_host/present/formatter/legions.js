// Legions: an endless bitmap, known from its floor up.

// `set` is true at each index that is set; the highest is end - 1.
function legionsAnswer(sketch, set, floor, end, lossy) {
  if (end > 60 * sketch.scale) throw new Error("no board writes such a Legions");
  var alpha = Math.LN2 / sketch.scale, hit = [], miss = Math.exp(-alpha * end);
  for (var i = floor; i < end; i++) {
    var rate = -expm1(-alpha) * Math.exp(-alpha * i);
    if (set[i]) hit.push(rate);
    else miss += rate;
  }
  var saturated = end === 60 * sketch.scale;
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
  return legionsAnswer(sketch, set, floor, end, lossy);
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
  return legionsAnswer(sketch, set, floor, index, lossy);
};
