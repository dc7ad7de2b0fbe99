// Recent: cells of 4 bits behind a clock, each half as likely to be hit as the one `scale` before.

KINDS.recent = function (sketch, state, lossy) {
  var cells = 2 * sketch.bytes - 8, fall = Math.pow(0.5, 1 / sketch.scale), hit = [], miss = 0;
  var chance = (1 - fall) / (1 - Math.pow(fall, cells));
  for (var i = 0; i < cells; i++, chance *= fall) {
    if (bits(state, 32 + 4 * i, 4)) hit.push(chance);
    else miss += chance;
  }
  return distinct(hit, miss, 1, hit.length === cells, lossy);
};
