// The likeliest number of distinct keys, and the likelihood-ratio interval.
// `hit` has the rate of each set cell, and `miss` the total rate of those that are clear.

function expm1(x) {
  return Math.abs(x) < 1e-4 ? x + x * x / 2 + x * x * x / 6 : Math.exp(x) - 1;
}

function newton(valueAndSlope, x) {
  for (var i = 0, step = 1; i < 200 && Math.abs(step) > 1e-10; i++) {
    var at = valueAndSlope(x);
    step = at[1] ? Math.max(-1, Math.min(1, at[0] / at[1])) : 0;
    x -= step;
  }
  return x;
}

// One key falls into `rows` cells.
function distinct(hit, miss, rows, saturated, lossy) {
  var least = Math.ceil(hit.length / rows);
  if (!least) return counted(0, 0, 0, lossy);

  function terms(logCount) {
    var n = Math.exp(logCount), clear = saturated ? 0 : n * miss;
    var sums = { height: -clear, slope: -clear, information: 0 };
    for (var i = 0; i < hit.length; i++) {
      var load = Math.min(n * hit[i], 300), ratio = load / expm1(load);
      sums.height += Math.log(-expm1(-load));
      sums.slope += ratio;
      sums.information += ratio * (ratio + load);
    }
    return sums;
  }

  function crossing(height, start) {
    return Math.exp(newton(function (x) {
      var at = terms(x);
      return [at.height - height, at.slope];
    }, start));
  }

  if (saturated) {
    least = Math.max(least, Math.floor(crossing(Math.log(TAIL), -Math.log(Math.max.apply(null, hit)))));
    return answer(least, least, Infinity);
  }
  var logCount = newton(function (x) {
    var at = terms(x);
    return [at.slope, at.slope - at.information];
  }, Math.log(hit.length / (miss + hit[hit.length >> 1])));
  var n = Math.exp(logCount), peak = terms(logCount);
  // The count is fixed, not Poisson, which takes 1 / n off the relative variance.
  var z = Z * Math.sqrt(Math.max(1 - peak.information / (n * rows), 1e-9));
  var height = peak.height - z * z / 2, guess = z / Math.sqrt(peak.information);
  var lower = Math.max(least, Math.floor(crossing(height, logCount - guess)));
  var upper = Math.max(least, Math.ceil(crossing(height, logCount + guess)));
  return counted(Math.min(Math.max(n, lower), upper), lower, upper, lossy);
}

// With a lower bound that also holds for keys on which the 32-bit hash never collides.
function withoutCollisions(found, saturated) {
  var load = found.lower / 4294967296;
  if (load && !saturated) found.lower -= Math.floor(found.lower * Math.min(1 + expm1(-load) / load, 0.3));
  return found;
}
