/* Which record an operation goes to, and what that record's key is. */
#pragma once

#include "tests/bench/ycsb/engine.h"

/* Any seed is a good state. */
uint64_t random_next(uint64_t *state);
/* From 0 up to, but not including, 1. */
double random_share(uint64_t *state);

/* Popularity ranks from 0 to count - 1, by the method of Gray et al., "Quickly generating billion-record synthetic
 * databases", which YCSB uses too. */
struct popularity {
	uint64_t count;
	double skew, zeta, eta;
};

/* `skew` is the zipfian constant, below 1; 0 makes every rank equally likely. */
void popularity_init(struct popularity *popularity, uint64_t count, double skew);
uint64_t popularity_draw(const struct popularity *popularity, uint64_t *state);

/* A permutation of 0 to count - 1 that spreads the popular ranks over old and new records. `count` is below 2^31. */
uint64_t rank_scatter(uint64_t rank, uint64_t count);

/* Distinct records have distinct keys. Unless `ordered`, their order is that of a hash. */
void key_format(char key[KEY_SIZE], uint64_t record, bool ordered);
