/* Whatever a table's end says, its reader asks only for bytes that exist, and finds a tail within the file. */
#include "policy/lsm/table_layout.h"
#include "tests/fuzz/fuzz.h"

#include <errno.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct table_end end = {.file_size = size};
	struct table_layout layout;
	int result;

	while ((result = table_layout_read(&end, &layout)) == -EAGAIN) {
		REQUIRE(end.wanted > end.bytes.length && end.wanted <= size);
		end.bytes = (struct bytes){data + size - end.wanted, end.wanted};
	}
	REQUIRE(result < 0 || layout.tail_start < size);
	return 0;
}
