/* The least engine that the port in docs/client.md could belong to. */
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

struct db {
	const char *directory;
};

static int put(const char *name)
{
	int fd = open(name, O_WRONLY | O_CREAT, 0644);

	return fd < 0 || write(fd, "data", 4) != 4 || close(fd) < 0;
}

static int write_memtable(struct db *db)
{
	return chdir(db->directory) < 0 || put("flushed");
}

static int merge_into(struct db *db, int level)
{
	return level < 1 || chdir(db->directory) < 0 || put("merged");
}

int open_wal(const char *path);
int flush(struct db *db);
int compact(struct db *db, int level);

#include "example-port.inc"

int main(int argc, char **argv)
{
	struct db db = {argv[argc - 1]};

	return flush(&db) || compact(&db, 4) || write(open_wal("journal"), "data", 4) != 4;
}
