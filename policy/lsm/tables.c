#include "policy/lsm/tables.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>

/* Tables and files draw their numbers from one counter, so one entry stands for both. */
struct table_entry {
	uint64_t number;

	/* As a table. */
	struct table_place place;
	struct table_entry *file; /* itself, unless it is virtual; NULL while it is not live */

	/* As a file. */
	uint32_t *virtual_tables; /* how many there are at each level; NULL if it never had one */
	struct table_place published;

	bool is_touched, has_changed;
	struct table_entry *next_touched;
};

static int compare(const void *a, const void *b)
{
	uint64_t first = ((const struct table_entry *)a)->number, second = ((const struct table_entry *)b)->number;

	return (first > second) - (first < second);
}

static void entry_destroy(void *pointer)
{
	struct table_entry *entry = pointer;

	free(entry->virtual_tables);
	free(entry);
}

void tables_release(struct table_set *set)
{
	tdestroy(set->root, entry_destroy);
}

static struct table_entry *lookup(const struct table_set *set, uint64_t number)
{
	struct table_entry **found =
		(struct table_entry **)tfind(&(struct table_entry){.number = number}, &set->root, compare);

	return found ? *found : NULL;
}

static void touch(struct table_set *set, struct table_entry *entry)
{
	if (entry->is_touched)
		return;
	entry->is_touched = true;
	entry->next_touched = set->touched;
	set->touched = entry;
}

static struct table_entry *obtain(struct table_set *set, uint64_t number)
{
	struct table_entry *entry = lookup(set, number);

	if (!entry) {
		entry = malloc(sizeof(*entry));
		if (!entry)
			return NULL;
		*entry = (struct table_entry){.number = number, .place.level = NO_LEVEL, .published.level = NO_LEVEL};
		if (!tsearch(entry, &set->root, compare)) {
			free(entry);
			return NULL;
		}
	}
	touch(set, entry);
	return entry;
}

int tables_add(struct table_set *set, uint64_t number, uint64_t file, struct table_place place)
{
	struct table_entry *table = obtain(set, number);
	struct table_entry *backing = file == number ? table : obtain(set, file);

	if (!table || !backing)
		return -ENOMEM;
	if (backing != table) {
		if (!backing->virtual_tables)
			backing->virtual_tables = calloc(MAX_LEVELS, sizeof(uint32_t));
		if (!backing->virtual_tables)
			return -ENOMEM;
		backing->virtual_tables[place.level]++;
	}
	table->place = place;
	table->file = backing;
	return 0;
}

struct table_place tables_peek(const struct table_set *set, uint64_t number)
{
	const struct table_entry *table = lookup(set, number);

	return table ? table->place : (struct table_place){.level = NO_LEVEL};
}

static void retire(struct table_set *set, struct table_entry *table)
{
	if (!table || !table->file)
		return;
	if (table->file != table)
		table->file->virtual_tables[table->place.level]--;
	touch(set, table->file);
	touch(set, table);
	table->file = NULL;
	table->place.level = NO_LEVEL;
}

void tables_remove(struct table_set *set, uint64_t number)
{
	retire(set, lookup(set, number));
}

struct family_walk {
	struct table_set *set;
	uint32_t family;
};

static void retire_if_in_family(const void *node, VISIT visit, void *context)
{
	struct table_entry *table = *(struct table_entry *const *)node;
	struct family_walk *walk = context;

	if ((visit == postorder || visit == leaf) && table->place.family == walk->family)
		retire(walk->set, table);
}

void tables_remove_family(struct table_set *set, uint32_t family)
{
	twalk_r(set->root, retire_if_in_family, &(struct family_walk){set, family});
}

static int file_level(const struct table_entry *entry)
{
	int own = entry->file == entry ? entry->place.level : NO_LEVEL;

	for (int level = 0; entry->virtual_tables && level < MAX_LEVELS && level != own; level++)
		if (entry->virtual_tables[level])
			return level;
	return own;
}

void tables_publish(struct table_set *set, manifest_listener *listener, void *context)
{
	/* Two passes, so that the listener finds every file where it now is. */
	for (struct table_entry *entry = set->touched; entry; entry = entry->next_touched) {
		int level = file_level(entry);

		entry->has_changed = level != entry->published.level;
		entry->published = (struct table_place){level, entry->place.family};
	}
	while (set->touched) {
		struct table_entry *entry = set->touched;

		set->touched = entry->next_touched;
		entry->is_touched = false;
		if (entry->has_changed && listener)
			listener(context, entry->number, entry->published);
		if (!entry->file && entry->published.level == NO_LEVEL) {
			tdelete(entry, &set->root, compare);
			entry_destroy(entry);
		}
	}
}

bool tables_find(const struct table_set *set, uint64_t file, struct table_place *place)
{
	const struct table_entry *entry = lookup(set, file);

	if (!entry || entry->published.level == NO_LEVEL)
		return false;
	*place = entry->published;
	return true;
}
