#include "policy/ranking.h"

static int compare(const void *first, const void *second)
{
	const struct ranked *a = first, *b = second;

	if (a->score != b->score)
		return a->score < b->score ? -1 : 1;
	if (a->file->age != b->file->age)
		return a->file->age > b->file->age ? -1 : 1;
	return (a->file->id > b->file->id) - (a->file->id < b->file->id);
}

void ranking_sort(struct ranked *files, size_t count)
{
	qsort(files, count, sizeof(*files), compare);
}

bool action_add(struct action_list *list, struct action action)
{
	if (list->count == list->capacity)
		return false;
	list->actions[list->count++] = action;
	return true;
}
