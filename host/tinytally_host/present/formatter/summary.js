// Summary: a count, a sum, the last reading and both ends, in steps and modulo their sizes.

// The bytes of `sum` + `count` * `factor`, modulo 256 to the power of their number.
function plusProduct(sum, count, factor) {
  var carry = 0;
  return sum.map(function (byte, i) {
    var own = byte + (count[i] || 0) * factor + carry;
    carry = Math.floor(own / 256);
    return own - 256 * carry;
  });
}

function signedNumber(bytes) {
  return bytes.reduceRight(function (value, byte) { return 256 * value + byte; },
    bytes[bytes.length - 1] > 127 ? -1 : 0);
}

function summaryFields(state) {
  var v = Math.min(Math.floor(state.length / 6), 4), c = Math.min((state.length >> 1) - 2 * v, 6);
  var size = Math.pow(256, v), count = state.slice(0, c), sum = state.slice(c, 2 * c + v);
  var own = [1, 2, 3].map(function (i) { return bits(state, 8 * (2 * c + i * v), 8 * v); });
  var ends = own.slice(1), uneven = plusProduct(sum, count, -ends[0]).some(Boolean);
  if (ends[0] > ends[1] || ends[0] === ends[1] && uneven) {
    ends = ends.map(function (end) { return end < size / 2 ? end : end - size; });
  }
  var low = Math.min(ends[0], ends[1]), above = plusProduct(sum, count, -low).concat(0, 0);
  return {
    count: bits(count, 0, 8 * c), min: low, max: Math.max(ends[0], ends[1]),
    sum: signedNumber(plusProduct(above, count, low)), last: low + (own[0] - low + size) % size
  };
}

KINDS.summary = function (sketch, state, lossy) {
  var fields = summaryFields(state), n = fields.count, found = { count: counted(n, n, n, lossy) };
  var rounded = lossy || sketch.digits !== 1 || sketch.places;
  fields.mean = fields.sum / n;
  ["min", "max", "sum", "mean", "last"].forEach(function (stat) {
    var steps = n || stat === "sum" ? fields[stat] : NaN;
    var isOfAll = stat === "sum" || stat === "mean";
    var farthest = isOfAll ? Math.max(-fields.min, fields.max) : steps;
    var slack = slackOf(sketch, farthest, rounded) * (stat === "sum" ? n : 1);
    var exact = sized(sketch, steps);
    found[stat] = answer(exact,
      lossy && stat !== "max" ? NaN : slack ? bound(sketch, steps - slack, Math.floor) : exact,
      lossy && stat !== "min" ? NaN : slack ? bound(sketch, steps + slack, Math.ceil) : exact);
  });
  return found;
};
