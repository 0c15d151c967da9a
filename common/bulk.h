/* Mappings of gigabytes, such as the index of a large cache. The kernel takes seconds to unmap one, which must delay
 * neither a request nor the next worker. Smaller mappings get no special treatment. */
#pragma once

#include <stddef.h>

/* Ensures that a mapping of `size` will not delay the process's exit. Call it with signals blocked. */
void bulk_note(size_t size);

/* As munmap(), but may finish in the background. Close the file first, or that close does the slow freeing of pages. */
void bulk_unmap(void *memory, size_t size);
