// The smallest useful program for an Uno: Legions(256), and a dump on its serial port.

#include <tinytally.h>

TT_LEGIONS(visitors, 256);
tt_tally tally;

void writeSerial(void *, const uint8_t *data, size_t size) {
  Serial.write(data, size);
}

void setup() {
  Serial.begin(115200);
  tt_tally_init(&tally, "gate-7", 0, 0);
  tt_track(&tally, "visitors", &visitors);
  for (uint32_t key = 0; key < 10000; key++) {
    tt_add_key(&visitors, &key, sizeof key);
  }
  tt_dump(&tally, writeSerial, NULL);
}

void loop() {
}
