/* The random numbers of the plain loops. */
#include <stdint.h>

static uint64_t s0, s1, s2, s3;

static inline uint64_t next(void) { /* xoshiro256++ */
    uint64_t sum = s0 + s3, out = (sum << 23 | sum >> 41) + s0, t = s1 << 17;
    s2 ^= s0, s3 ^= s1, s1 ^= s2, s0 ^= s3, s2 ^= t, s3 = s3 << 45 | s3 >> 19;
    return out;
}

static inline void seed(uint64_t value) {
    s0 = value * 0x9E3779B97F4A7C15u, s1 = 1, s2 = 2, s3 = 3;
    for (int i = 0; i < 64; i++) next();
}
