// Frequent: each key came as often as its count says, or up to the offset more.

function keyText(bytes, type) {
  function hex(mark) {
    return bytes.map(function (byte) { return mark + (256 + byte).toString(16).slice(1); }).join("");
  }
  if (type === "bytes") return hex("");
  if (type === "str") {
    try {
      return decodeURIComponent(hex("%").replace(/(%00)+$/, ""));
    } catch (error) {
      return hex("");
    }
  }
  var digits = "";
  do { // long division, since a key may have more bits than a number
    for (var rest = 0, i = bytes.length - 1; i >= 0; i--) {
      rest = 256 * rest + bytes[i];
      bytes[i] = Math.floor(rest / 10);
      rest %= 10;
    }
    digits = rest + digits;
  } while (bytes.some(Boolean));
  return digits;
}

KINDS.frequent = function (sketch, state, lossy) {
  var offset = bits(state, 0, 32), found = {}, size = sketch.keyBytes;
  put(found, "_others", counted(0, 0, offset, lossy));
  for (var at = 4; at + size + 3 <= state.length; at += size + 3) {
    var count = bits(state, 8 * (at + size), 24);
    // A key that stands out has most likely kept its cell, and so is at its upper bound.
    var own = counted(count > 3 * Math.sqrt(offset) ? count + offset : count, count, count + offset, lossy);
    if (count) put(found, keyText(state.slice(at, at + size), sketch.keys), own);
  }
  return found;
};
