#include "client/preload/binary.h"

#include <link.h>
#include <string.h>

struct question {
	const struct binary_kind *kind;
	uintptr_t caller;
};

static bool holds_text(const struct dl_phdr_info *binary, const char *text)
{
	for (const ElfW(Phdr) *part = binary->dlpi_phdr; part < binary->dlpi_phdr + binary->dlpi_phnum; part++)
		if (part->p_type == PT_LOAD && (part->p_flags & (PF_R | PF_W)) == PF_R &&
		    memmem((const char *)(binary->dlpi_addr + part->p_vaddr), part->p_filesz, text, strlen(text)))
			return true;
	return false;
}

static bool holds_address(const struct dl_phdr_info *binary, uintptr_t address)
{
	for (const ElfW(Phdr) *part = binary->dlpi_phdr; part < binary->dlpi_phdr + binary->dlpi_phnum; part++)
		if (part->p_type == PT_LOAD && address - binary->dlpi_addr - part->p_vaddr < part->p_memsz)
			return true;
	return false;
}

/* A dl_iterate_phdr() callback. Stops at the caller's binary: with 1 if it has the kind's strings, else with -1. */
static int judge(struct dl_phdr_info *binary, size_t size, void *context)
{
	const struct question *question = context;
	const char *const *texts = question->kind->texts;

	(void)size;
	if (!holds_address(binary, question->caller))
		return 0;
	return holds_text(binary, texts[0]) && (!texts[1] || holds_text(binary, texts[1])) ? 1 : -1;
}

/* The search reads the whole binary, which is why the last answers are kept. */
bool binary_is(struct binary_kind *kind, void *caller)
{
	if (caller == kind->last[true])
		return true;
	if (caller == kind->last[false])
		return false;
	bool found = dl_iterate_phdr(judge, &(struct question){kind, (uintptr_t)caller}) > 0;
	kind->last[found] = caller;
	return found;
}
