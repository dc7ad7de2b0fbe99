// Prints the nanoseconds that it takes to add a key of 8 bytes, for each contestant in turn.
//
//     speed KEYS ROUNDS

#include "tinytally.h"

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <string>

#ifdef WITH_PEERS
#include <cpc_sketch.hpp>
#include <hll.hpp>
#endif

TT_LEGIONS(legions, 256);

static std::map<std::string, double> best;
static volatile double result; // so that no work is left out

static uint32_t turned(uint32_t word, int bits) {
    return word << bits | word >> (32 - bits);
}

// MurmurHash3 of whole words, behind a call as the library's is.
__attribute__((noipa)) static uint32_t murmur(const void *key, size_t size) {
    uint32_t hash = 1;
    for (size_t at = 0; at < size; at += 4) {
        uint32_t word;
        std::memcpy(&word, (const char *)key + at, 4);
        hash = turned(hash ^ turned(word * 0xCC9E2D51, 15) * 0x1B873593, 13) * 5 + 0xE6546B64;
    }
    hash ^= (uint32_t)size;
    hash = (hash ^ hash >> 16) * 0x85EBCA6B;
    hash = (hash ^ hash >> 13) * 0xC2B2AE35;
    return hash ^ hash >> 16;
}

template <typename Add> static void race(const char *name, uint64_t keys, Add add) {
    auto start = std::chrono::steady_clock::now();
    for (uint64_t i = 0; i < keys; i++) {
        uint64_t key = i * 0x9E3779B97F4A7C15;
        add(&key);
    }
    std::chrono::duration<double, std::nano> time = std::chrono::steady_clock::now() - start;
    if (!best.count(name) || time.count() / keys < best[name]) {
        best[name] = time.count() / keys;
    }
}

int main(int, char **arguments) {
    uint64_t keys = std::strtoull(arguments[1], NULL, 10);
    tt_tally tally;
    tt_tally_init(&tally, "bench", 0, 0);
    tt_track(&tally, "keys", &legions);
    for (int round = std::atoi(arguments[2]); round > 0; round--) {
        uint32_t sum = 0;
        tt_reset(&tally, TT_NO_LABEL, NULL);
        race("Legions", keys, [](const void *key) { tt_add_key(&legions, key, 8); });
        race("MurmurHash3 alone", keys, [&](const void *key) { sum += murmur(key, 8); });
        result = sum;
#ifdef WITH_PEERS
        // Each takes about 256 bytes, serialised.
        datasketches::hll_sketch four(9, datasketches::HLL_4);
        datasketches::hll_sketch eight(8, datasketches::HLL_8);
        datasketches::cpc_sketch cpc(9);
        race("HLL_4", keys, [&](const void *key) { four.update(key, 8); });
        race("HLL_8", keys, [&](const void *key) { eight.update(key, 8); });
        race("CPC", keys, [&](const void *key) { cpc.update(key, 8); });
        result = four.get_estimate() + eight.get_estimate() + cpc.get_estimate();
#endif
    }
    for (const auto &entry : best) {
        std::printf("%f %s\n", entry.second, entry.first.c_str());
    }
}
