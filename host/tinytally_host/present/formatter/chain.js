// Morris and MCounter. The host has fitted curves from a level to its estimate and its bounds.

// The knots are pairs of a level and log(events / level); between them it is a straight line.
function onCurve(knots, level) {
  var i = 0;
  while (i + 4 < knots.length && knots[i + 2] < level) i += 2;
  var through = (level - knots[i]) / (knots[i + 2] - knots[i] || 1);
  return level && level * Math.exp(knots[i + 1] + through * (knots[i + 3] - knots[i + 1]));
}

KINDS.chain = function (sketch, state, lossy) {
  var curves = CURVES[sketch.curves];
  return bySlot(sketch, function (slot) {
    for (var value = 0, level = 0, i = 0; i < sketch.fields; i++) {
      level = bits(state, (slot * sketch.fields + i) * sketch.bits, sketch.bits);
      if (level > sketch.top) throw new Error("no board writes such a counter");
      value += level < curves.certain ? level : onCurve(curves.value, level);
    }
    if (!curves.lower) return answer(value, NaN, NaN);
    if (level < curves.certain) return counted(level, level, level, lossy);
    var lower = Math.round(onCurve(curves.lower, level));
    var upper = level ? Math.round(onCurve(curves.upper, level)) : curves.none;
    if (level === sketch.top) return answer(value, lower, Infinity);
    return counted(Math.min(Math.max(value, lower), upper), lower, upper, lossy);
  });
};
