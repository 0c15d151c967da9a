/* How many of a queue's groups are in flight, on models of devices. */
#include "client/async/depth.h"

#include <csetjmp>
#include <cstdarg>
#include <cstddef>

extern "C" {
#include <cmocka.h>
}

using keigo::async::Depth;
using namespace std::chrono_literals;

namespace
{

constexpr unsigned SYNCS = 20000;

/* The percentage of the next syncs that may overlap, on a device that serves `width` at once. One in ten is late. */
unsigned share_parallel(Depth &depth, Depth::Duration latency, unsigned width)
{
	unsigned parallel = 0;

	for (unsigned i = 0; i < SYNCS; i++) {
		unsigned limit = depth.limit();

		parallel += limit > 1;
		depth.note(latency * std::max(limit, width) / width * (i % 10 ? 1 : 20), limit);
	}
	return 100 * parallel / SYNCS;
}

void several_where_there_is_latency_to_hide(void ** /*state*/)
{
	Depth depth(Depth::MOST);

	assert_in_range(share_parallel(depth, 4ms, 64), 98, 100);
	assert_true(depth.spacing() == 500us);
}

void one_where_requests_are_rationed(void ** /*state*/)
{
	for (unsigned width : {1, 2, 4}) {
		Depth depth(Depth::MOST);

		assert_in_range(share_parallel(depth, 4ms, width), 0, 1);
	}
}

void it_follows_a_device_that_changes(void ** /*state*/)
{
	Depth depth(Depth::MOST);

	share_parallel(depth, 4ms, 64);
	assert_in_range(share_parallel(depth, 4ms, 2), 0, 1);
	assert_in_range(share_parallel(depth, 4ms, 64), 80, 100);
	assert_in_range(share_parallel(depth, 40ms, 64), 98, 100);
	/* Rationed, but so much quicker that no sync looks late until it measures anew. */
	assert_in_range(share_parallel(depth, 1ms, 1), 0, 20);
}

} // namespace

int main()
{
	const CMUnitTest tests[] = {
		cmocka_unit_test(several_where_there_is_latency_to_hide),
		cmocka_unit_test(one_where_requests_are_rationed),
		cmocka_unit_test(it_follows_a_device_that_changes),
	};

	return cmocka_run_group_tests(tests, nullptr, nullptr);
}
