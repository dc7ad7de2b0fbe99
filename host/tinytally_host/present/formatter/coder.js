// The range decoder, for coded packets.

function Decoder(bytes, steps) {
  this.bytes = bytes;
  this.steps = steps;
  this.range = 1 << 28;
  this.value = 0;
  for (this.at = 0; this.at < 4; this.at++) this.value = 256 * this.value + (bytes[this.at] || 0);
}

// A bit that is 1 with probability p / 2^14.
Decoder.prototype.bit = function (p) {
  if (--this.steps < 0 || this.at > this.bytes.length + 4) throw new Error("its code is damaged");
  var split = (this.range >> 14) * p, bit = Math.floor(this.value / 16) < split ? 1 : 0;
  this.range = bit ? split : this.range - split;
  this.value -= bit ? 0 : 16 * split;
  while (this.range <= 1 << 20) {
    this.value = 256 * this.value + (this.bytes[this.at++] || 0);
    this.range *= 256;
  }
  return bit;
};

Decoder.prototype.fixed = function (size) {
  for (var value = 0; size > 0; size--) value = 2 * value + this.bit(8192);
  return value;
};
