// Written by tools/make_c.py from kernels/words.py. Do not edit.

#define TT_MOST INT32_C(0x3FFFFFFF)
#define TT_KIND_LEGIONS 1
#define TT_KIND_HISTOGRAM 3
#define TT_KIND_MORRIS 4
#define TT_KIND_COUNTER 8
#define TT_KIND_SUMMARY 9
#define TT_KIND_FREQUENT 10
#define TT_KIND_TAGS 12
#define TT_FLAGS_AT 40
#define TT_CLOSED 1
#define TT_LATE 8
#define TT_EXACT_STEPS 16
#define TT_ANCHOR_LIFT INT32_C(0x100000)
#define TT_LIFT INT32_C(0x20000000)
#define TT_FIRST_RUN 56
#define TT_MIDDLE INT32_C(0x400000)
#define TT_EVEN_REACH INT32_C(0x300000)
#define TT_ZEROS 16
#define TT_WRITE 1
#define TT_SKIM 2
#define TT_ONE INT32_C(0x100000)
#define TT_OFFSET_LIFT INT32_C(0x10000000)

int32_t tt_get(tt_sketch *sketch, int32_t at, int32_t size);
void tt_put(tt_sketch *sketch, int32_t at, int32_t size, int32_t value);
int32_t tt_log2(int32_t x);
