// A packet's header, and what all kinds share. This is ECMAScript 5.1, as networks run it.
// Every answer has a value, and bounds that are null where there is none.

var HEADER_BYTES = 7;
var KINDS = {}; // each reads a plain state; CODED has those that can read a coded one
var CODED = {};

// The unsigned number in so many bits from bit `at`, exact up to 53.
function bits(bytes, at, size) {
  var value = 0;
  for (var i = at + size - 1; i >= at; i--) value = 2 * value + (bytes[i >> 3] >> (i & 7) & 1);
  return value;
}

// Only a quantile has a likely value of its own.
function answer(value, lower, upper, likely) {
  function finite(x) { return isFinite(x) ? x + 0 : null; }
  if (likely === undefined) likely = value;
  return { value: finite(value), likely: finite(likely), lower: finite(lower), upper: finite(upper) };
}

// A count. If the packet is lossy, any number of events went uncounted.
function counted(value, lower, upper, lossy) {
  return answer(value, lower, lossy ? Infinity : upper);
}

// So many steps of the sketch's grid.
function sized(sketch, steps) {
  return steps * sketch.digits / Math.pow(10, sketch.places);
}

// How far a value may lie from so many steps. A packet does not say whether its board is an older
// one, which rounds with its own floats.
function slackOf(sketch, steps, rounded) {
  var slack = rounded ? 0.5 : 0, isPlain = !rounded && sketch.digits === 1 && !sketch.places;
  return isPlain ? 0 : slack + (Math.abs(steps) + slack) / 524288 + (rounded ? 1e-7 : 0);
}

// A bound in steps, as a size. `outward` rounds it to two places more than the step has.
function bound(sketch, steps, outward) {
  return outward(100 * steps * sketch.digits) / Math.pow(10, sketch.places + 2);
}

// Any name is safe as a key, even __proto__.
function put(object, name, value) {
  Object.defineProperty(object, name, { value: value, enumerable: true, configurable: true });
}

// Each slot's answer under its name; or the one answer of a bank with a single slot and no name.
function bySlot(sketch, answerOf) {
  if (sketch.slots === 1 && !sketch.names.length) return answerOf(0);
  var found = {};
  for (var slot = 0; slot < sketch.slots; slot++) {
    var own = answerOf(slot);
    var unused = sketch.names.length && slot >= sketch.names.length && !own.value;
    var number = String(slot);
    while (sketch.names.indexOf(number) >= 0) number = "#" + number; // another slot has that name
    if (!unused) put(found, sketch.names[slot] || number, own);
  }
  return found;
}

function readBody(layout, form, offset, body, lossy, result) {
  for (var i = 0, whole = false; i < layout.sketches.length && body.length; i++) {
    var sketch = layout.sketches[i];
    if (offset >= sketch.bytes) {
      offset -= sketch.bytes;
    } else if (!offset && form === 2 && CODED[sketch.kind]) {
      put(result.data, sketch.name, CODED[sketch.kind](sketch, body, lossy));
      return;
    } else if (!offset && !form && body.length >= sketch.bytes) {
      put(result.data, sketch.name, KINDS[sketch.kind](sketch, body.slice(0, sketch.bytes), lossy));
      body = body.slice(sketch.bytes);
      whole = true;
    } else if (whole || offset + body.length > sketch.bytes + 2) {
      break;
    } else {
      result.warnings.push("this is a part of '" + sketch.name + "', which needs several packets: " +
        "`tinytally decode` joins them; or make the sketch smaller");
      return;
    }
  }
  if (body.length) throw new Error("its length does not fit the layout: it is cut short or damaged");
}

function decodeUplink(input) {
  var bytes = Array.prototype.slice.call(input.bytes || []);
  var result = { data: {}, warnings: [], errors: [] };
  if (input.fPort === 0 || !bytes.length || PORTS.length && PORTS.indexOf(input.fPort) < 0) {
    return result;
  }
  try {
    var form = bits(bytes, 0, 2), lossy = bits(bytes, 2, 1), layout = LAYOUTS[bits(bytes, 3, 15)];
    if (bytes.length <= HEADER_BYTES) throw new Error("it is too short for a tinytally packet");
    if (!layout || form === 3) {
      throw new Error("its layout is unknown here: run `tinytally formatter` again, with a dump " +
        "of this board's firmware among the layouts, and paste the result");
    }
    readBody(layout, form, bits(bytes, 33, 13), bytes.slice(HEADER_BYTES), lossy, result);
    put(result.data, "_packet", { period_id: bits(bytes, 18, 15), tags: layout.tags });
    if (layout.units) result.data._packet.units = layout.units;
    if (lossy) result.warnings.push("some values were dropped or not finite, so bounds are open");
    return result;
  } catch (error) {
    return { warnings: [], errors: ["the packet cannot be read: " + error.message] };
  }
}
