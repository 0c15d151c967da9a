/* An HTTP proxy between an S3 client and a server on loopback, which fails, delays and logs requests.
 * tests/lib/s3.bash starts it, and describes the rules and the log.
 *
 * It holds each request and reply whole in memory, and has a thread for each connection. */
#include "common/util.h"

#include <arpa/inet.h>
#include <err.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <regex.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum action { PASS, STATUS, REPLY, RESET, HANG, CORRUPT, LOSE, HOLD, SHORT, STALL, ACTION_COUNT };

static const char *const action_names[ACTION_COUNT] = {"-",	  "status", "reply", "reset", "hang",
						       "corrupt", "lose",   "hold",  "short", "stall"};

/* What is done to one request. */
struct fault {
	enum action action;
	char argument[256]; /* the status, or the file with the reply */
	char code[64];
	int64_t delay;
	uint64_t rate;
	unsigned healings; /* how many there had been when it was chosen */
};

struct rule {
	char method[16];
	bool has_path;
	regex_t path;
	uint64_t skip, every, times;
	uint64_t matched, applied;
	struct fault fault;
};

/* A request or a reply. A zero follows its last byte. */
struct message {
	char *bytes;
	size_t size, capacity;
	size_t head; /* the length of the start line and the headers, with the empty line */
};

struct client {
	int fd;
	unsigned number;
};

static uint16_t server_port;
static int log_fd;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* guards what follows */
static FILE *rule_file;
static struct rule rules[64];
static size_t rule_count;
static unsigned healings;
static int64_t link_free_at;

static void rule_set(struct rule *rule, const char *key, const char *value)
{
	for (enum action action = STATUS; action < ACTION_COUNT; action++) {
		if (strcmp(key, action_names[action]) == 0) {
			rule->fault.action = action;
			snprintf(rule->fault.argument, sizeof(rule->fault.argument), "%s", value);
			return;
		}
	}
	if (strcmp(key, "method") == 0)
		snprintf(rule->method, sizeof(rule->method), "%s ", value);
	else if (strcmp(key, "path") == 0 && regcomp(&rule->path, value, REG_EXTENDED | REG_NOSUB) == 0)
		rule->has_path = true;
	else if (strcmp(key, "code") == 0)
		snprintf(rule->fault.code, sizeof(rule->fault.code), "%s", value);
	else if (strcmp(key, "skip") == 0)
		rule->skip = strtoull(value, NULL, 10);
	else if (strcmp(key, "every") == 0)
		rule->every = MAX(strtoull(value, NULL, 10), 1ULL);
	else if (strcmp(key, "times") == 0)
		rule->times = strtoull(value, NULL, 10);
	else if (strcmp(key, "delay") == 0)
		rule->fault.delay = strtoll(value, NULL, 10) * MILLISECOND;
	else if (strcmp(key, "rate") == 0)
		rule->fault.rate = strtoull(value, NULL, 10) * MIB;
	else
		errx(2, "cannot understand %s=%s", key, value);
}

static void rule_add(char *line)
{
	struct rule *rule = &rules[rule_count];

	if (rule_count++ == ARRAY_SIZE(rules))
		errx(2, "too many rules");
	*rule = (struct rule){.every = 1, .times = UINT64_MAX, .fault.code = "InternalError"};
	for (char *word; (word = strsep(&line, " \n"));) {
		const char *key = strsep(&word, "=");

		if (*key)
			rule_set(rule, key, word ? word : "");
	}
}

/* The file of rules only grows, so a rule applies to every request that arrives after it was written. */
static void rules_update(void)
{
	char line[1024];

	clearerr(rule_file);
	while (fgets(line, sizeof(line), rule_file)) {
		if (strcmp(line, "heal\n") != 0) {
			rule_add(line);
			continue;
		}
		for (; rule_count; rule_count--)
			if (rules[rule_count - 1].has_path)
				regfree(&rules[rule_count - 1].path);
		healings++;
	}
}

static bool rule_applies(struct rule *rule, const char *start_line)
{
	if (strncmp(start_line, rule->method, strlen(rule->method)) != 0 ||
	    (rule->has_path && regexec(&rule->path, start_line, 0, NULL, 0) != 0))
		return false;
	if (++rule->matched <= rule->skip || (rule->matched - rule->skip) % rule->every || rule->applied == rule->times)
		return false;
	rule->applied++;
	return true;
}

/* Delays add up. Of the rules with an action, the first that applies wins, and later ones do not see the request. */
static struct fault fault_choose(const char *start_line)
{
	struct fault fault = {0};
	int64_t delay = 0;
	uint64_t rate = 0;
	LOCKED(&lock);

	rules_update();
	for (struct rule *rule = rules; rule < rules + rule_count; rule++) {
		if ((fault.action && rule->fault.action) || !rule_applies(rule, start_line))
			continue;
		if (rule->fault.action)
			fault = rule->fault;
		delay += rule->fault.delay;
		rate = MAX(rate, rule->fault.rate);
	}
	fault.delay = delay;
	fault.rate = rate;
	fault.healings = healings;
	return fault;
}

/* Returns false if the client leaves first. */
static bool await_healing(int fd, const struct fault *fault)
{
	while (poll(&(struct pollfd){.fd = fd, .events = POLLRDHUP}, 1, 50) == 0) {
		LOCKED(&lock);

		rules_update();
		if (healings != fault->healings)
			return true;
	}
	return false;
}

/* All connections share one link, in both directions. */
static void link_carry(size_t size, uint64_t rate)
{
	int64_t now = clock_now(), done;

	if (!rate)
		return;
	pthread_mutex_lock(&lock);
	done = link_free_at = MAX(link_free_at, now - 5 * MILLISECOND) + (int64_t)(size * SECOND / rate);
	pthread_mutex_unlock(&lock);
	if (done > now)
		clock_sleep(done - now);
}

static bool send_all(int fd, const char *bytes, size_t size, uint64_t rate)
{
	while (size) {
		ssize_t sent = send(fd, bytes, MIN(size, 128 * KIB), MSG_NOSIGNAL);

		if (sent <= 0)
			return false;
		link_carry(sent, rate);
		bytes += sent;
		size -= sent;
	}
	return true;
}

/* Returns false at the end of the input. */
static bool message_read_more(struct message *message, int fd)
{
	const char *end;
	ssize_t got;

	if (message->capacity - message->size < 4 * KIB) {
		message->capacity = MAX(2 * message->capacity, 64 * KIB);
		message->bytes = realloc(message->bytes, message->capacity + 1); /* NOLINT: failure ends the program */
		if (!message->bytes)
			err(1, "realloc");
	}
	got = read(fd, message->bytes + message->size, message->capacity - message->size);
	message->size += MAX(got, 0);
	message->bytes[message->size] = '\0';
	if (!message->head && (end = strstr(message->bytes, "\r\n\r\n")))
		message->head = end + 4 - message->bytes;
	return got > 0;
}

/* `name` is such as "\nRange:". Returns where that starts, or NULL. */
static char *header_find(const struct message *message, const char *name)
{
	for (char *at = message->bytes; at && at < message->bytes + message->head; at = strchr(at + 1, '\n'))
		if (strncasecmp(at, name, strlen(name)) == 0)
			return at;
	return NULL;
}

/* Renames the header to one that means nothing, which spares moving the body. */
static bool header_disable(struct message *message, const char *name)
{
	char *header = header_find(message, name);

	if (header)
		header[1] = 'X';
	return header;
}

static bool request_read(struct message *request, int fd)
{
	static const char proceed[] = "HTTP/1.1 100 Continue\r\n\r\n", length_name[] = "\nContent-Length:";
	const char *length;
	size_t size;

	request->size = request->head = 0;
	while (!request->head)
		if (!message_read_more(request, fd))
			return false;
	header_disable(request, "\nConnection:");
	if (header_disable(request, "\nExpect:") && !send_all(fd, proceed, strlen(proceed), 0))
		return false;
	length = header_find(request, length_name);
	size = request->head + (length ? strtoull(length + strlen(length_name), NULL, 10) : 0);
	while (request->size < size)
		if (!message_read_more(request, fd))
			return false;
	return true;
}

static struct sockaddr_in loopback(uint16_t port)
{
	return (struct sockaddr_in){AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
}

/* The server is asked to close the connection, which then marks the end of its reply. */
static void forward(const struct message *request, struct message *reply)
{
	static const char last[] = "Connection: close\r\n\r\n";
	struct sockaddr_in address = loopback(server_port);
	AUTO_CLOSE int fd = socket(AF_INET, SOCK_STREAM, 0);

	setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
	if (connect(fd, (struct sockaddr *)&address, sizeof(address)) < 0)
		return;
	if (send_all(fd, request->bytes, request->head - 2, 0) && send_all(fd, last, strlen(last), 0))
		send_all(fd, request->bytes + request->head, request->size - request->head, 0);
	while (message_read_more(reply, fd))
		;
	header_disable(reply, "\nConnection:");
}

static void reply_with_status(const struct fault *fault, bool has_body, struct message *reply)
{
	char body[256];
	int size = snprintf(body, sizeof(body), "<Error><Code>%s</Code><Message>From the proxy.</Message></Error>",
			    fault->code);
	int total = asprintf(&reply->bytes, "HTTP/1.1 %s Fault\r\nContent-Length: %d\r\n\r\n%s", fault->argument, size,
			     body);

	if (total < 0)
		err(1, "asprintf");
	reply->head = total - size;
	reply->size = has_body ? (size_t)total : reply->head;
}

static void reply_from_file(const char *path, struct message *reply)
{
	AUTO_CLOSE int fd = open(path, O_RDONLY);

	if (fd < 0)
		err(2, "%s", path);
	while (message_read_more(reply, fd))
		;
}

static void log_request(const struct client *client, const char *start_line, const struct message *request,
			const struct message *reply, const struct fault *fault)
{
	const char *range = header_find(request, "\nRange: bytes=");
	char line[4096];
	int size;

	range = range ? strchr(range, '=') + 1 : "-";
	size = snprintf(line, sizeof(line), "%s %.*s %.3s %zu %zu %s %u\n", start_line,
			(int)MIN(strcspn(range, "\r"), 64U), range, reply->size > 12 ? reply->bytes + 9 : "-",
			request->size - request->head, reply->size - reply->head, action_names[fault->action],
			client->number);
	if (write(log_fd, line, size) != size)
		err(1, "cannot write the log");
}

/* Returns whether the connection goes on. */
static bool reply_send(int fd, const struct message *reply, const struct fault *fault)
{
	size_t half = reply->size > reply->head ? (reply->head + reply->size) / 2 : reply->size / 2;

	if (!reply->size || fault->action == LOSE) {
		setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1}, sizeof(struct linger));
		return false;
	}
	if (fault->action == HOLD && !await_healing(fd, fault))
		return false;
	if (fault->action != SHORT && fault->action != STALL)
		return send_all(fd, reply->bytes, reply->size, fault->rate) && fault->action != REPLY;
	return send_all(fd, reply->bytes, half, fault->rate) && fault->action == STALL && await_healing(fd, fault) &&
	       send_all(fd, reply->bytes + half, reply->size - half, fault->rate);
}

static bool serve(const struct client *client, struct message *request)
{
	char start_line[3072], *version;
	struct message reply = {0};
	struct fault fault;
	bool goes_on;

	snprintf(start_line, sizeof(start_line), "%.*s", (int)strcspn(request->bytes, "\r"), request->bytes);
	if ((version = strrchr(start_line, ' ')))
		*version = '\0';
	fault = fault_choose(start_line);
	if (fault.action == HANG) {
		log_request(client, start_line, request, &reply, &fault);
		if (!await_healing(client->fd, &fault))
			return false;
		fault.action = PASS;
	}
	link_carry(request->size, fault.rate);
	if (fault.action == CORRUPT && request->size > request->head)
		request->bytes[request->size - 1] ^= 1;

	if (fault.action == STATUS)
		reply_with_status(&fault, strncmp(start_line, "HEAD", 4) != 0, &reply);
	else if (fault.action == REPLY)
		reply_from_file(fault.argument, &reply);
	else if (fault.action != RESET)
		forward(request, &reply);
	log_request(client, start_line, request, &reply, &fault);
	if (fault.delay)
		clock_sleep(fault.delay);
	goes_on = reply_send(client->fd, &reply, &fault);
	free(reply.bytes);
	return goes_on;
}

static void *client_run(void *argument)
{
	struct client *client = argument;
	struct message request = {0};

	setsockopt(client->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
	while (request_read(&request, client->fd) && serve(client, &request))
		;
	close(client->fd);
	free(request.bytes);
	free(client);
	return NULL;
}

int main(int argc, char **argv)
{
	struct sockaddr_in address = loopback(0);
	socklen_t length = sizeof(address);
	int listener = socket(AF_INET, SOCK_STREAM, 0);

	if (argc != 4)
		errx(2, "usage: s3-proxy SERVER-PORT RULES LOG; prints its own port");
	server_port = strtoul(argv[1], NULL, 10);
	rule_file = fopen(argv[2], "r");
	log_fd = open(argv[3], O_WRONLY | O_CREAT | O_APPEND, 0644);
	if (!rule_file || log_fd < 0)
		err(1, "cannot open the rules or the log");
	if (bind(listener, (struct sockaddr *)&address, length) < 0 || listen(listener, 1024) < 0 ||
	    getsockname(listener, (struct sockaddr *)&address, &length) < 0)
		err(1, "cannot listen");
	printf("%u\n", ntohs(address.sin_port));
	fflush(stdout);

	for (unsigned number = 1;; number++) {
		struct client *client = malloc(sizeof(*client));
		pthread_t thread;

		if (!client)
			err(1, "malloc");
		*client = (struct client){accept(listener, NULL, NULL), number};
		if (client->fd < 0 || thread_start(&thread, "client", client_run, client) < 0)
			err(1, "cannot take a connection");
		pthread_detach(thread);
	}
}
