/* What the test programs share. */
#pragma once

#include <stdint.h>
#include <string.h>

/* SplitMix64: the same seed gives the same run on every machine. */
static inline uint64_t random_next(uint64_t *state)
{
	uint64_t z = *state += UINT64_C(0x9e3779b97f4a7c15);

	z = (z ^ (z >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
	z = (z ^ (z >> 27)) * UINT64_C(0x94d049bb133111eb);
	return z ^ (z >> 31);
}

static inline uint64_t random_below(uint64_t *state, uint64_t limit)
{
	return limit ? random_next(state) % limit : 0;
}

static inline void random_fill(uint64_t seed, void *buffer, size_t size)
{
	for (size_t at = 0; at < size; at += sizeof(seed)) {
		uint64_t word = random_next(&seed);

		memcpy((char *)buffer + at, &word, size - at < sizeof(word) ? size - at : sizeof(word));
	}
}
