// Counts a meter's pulses on pin 2, and times the gaps between them, through power cuts.
// For an Uno. Read it with:
//
//     tinytally decode /dev/ttyACM0

#include <EEPROM.h>
#include <tinytally.h>

const uint8_t PULSE_PIN = 2;
const unsigned long REPORT_MS = 60000;
const unsigned long SAVE_MS = 30 * 60000; // an EEPROM then lasts for over ten years

TT_COUNTER(pulses, 4, 32);
TT_HISTOGRAM(gaps, 128);
tt_tally tally;

void writeSerial(void *, const uint8_t *data, size_t size) {
  Serial.write(data, size);
}

int readEeprom(void *, uint32_t at, uint8_t *data, size_t size) {
  for (size_t i = 0; i < size; i++) {
    data[i] = EEPROM.read(at + i);
  }
  return 0;
}

int writeEeprom(void *, uint32_t at, const uint8_t *data, size_t size) {
  for (size_t i = 0; i < size; i++) {
    EEPROM.update(at + i, data[i]);
  }
  return 0;
}

const tt_storage eeprom = {readEeprom, writeEeprom, NULL, NULL, E2END + 1};

void check(int result) {
  if (result < 0) {
    Serial.print(F("tinytally: error ")); // tinytally.h lists the errors
    Serial.println(result);
  }
}

// An Uno has no random numbers. But its watchdog has a rough clock of its own, so the processor
// counts to a slightly different number in each of the watchdog's ticks.
volatile bool hasTicked;

ISR(WDT_vect) {
  hasTicked = true;
}

uint32_t seedFromJitter() {
  uint32_t seed = 0;
  for (uint8_t tick = 0; tick < 32; tick++) {
    uint16_t turns = 0;
    hasTicked = false;
    WDTCSR = bit(WDIE); // an interrupt after 16 ms, and no reset
    while (!hasTicked) {
      turns++;
    }
    seed = 31 * seed + turns;
  }
  WDTCSR = 0;
  return seed;
}

void onPulse() {
  static bool hasLast = false;
  static unsigned long last;
  unsigned long now = millis();
  tt_increment(&pulses, 0, 1);
  if (hasLast) {
    tt_add_int(&gaps, now - last);
  }
  hasLast = true;
  last = now;
}

void setup() {
  Serial.begin(115200);

  // An Uno has no chip id. So give each board a name of its own.
  check(tt_tally_init(&tally, "meter-1", 0, seedFromJitter()));
  check(tt_track(&tally, "pulses", &pulses));
  check(tt_track(&tally, "gaps", &gaps));
  check(tt_set_unit(&gaps, "ms"));

  check(tt_resend(&eeprom, writeSerial, NULL));
  check(tt_restore(&tally, &eeprom));
  check(tt_dump(&tally, writeSerial, NULL));

  pinMode(PULSE_PIN, INPUT_PULLUP);
  attachInterrupt(digitalPinToInterrupt(PULSE_PIN), onPulse, FALLING);
}

void loop() {
  static unsigned long lastReport = 0;
  static unsigned long lastSave = 0;

  bool isAsked = Serial.read() == '?'; // `tinytally decode` sends "#tally?"
  if (isAsked || millis() - lastReport >= REPORT_MS) {
    lastReport = millis();
    check(tt_dump(&tally, writeSerial, NULL));
  }
  if (millis() - lastSave >= SAVE_MS) {
    lastSave = millis();
    check(tt_save(&tally));
  }
}
