#include "daemon/move/mover.h"

#include "daemon/core/tuning.h"
#include "daemon/place/view.h"
#include "policy/migration.h"

#include <errno.h>
#include <string.h>

struct mover {
	struct volume *volume;
	atomic_bool stopping;
	_Atomic int64_t rate_clock, spare_clock; /* when the bytes so far are due, under move_rate and spare_rate() */

	/* Guarded by `lock`, which is taken before node->lock. */
	pthread_mutex_t lock;
	pthread_cond_t work, progress;
	struct job *waiting, *running;
	unsigned running_count, remote_count;
	pthread_t threads[MAX_MOVERS];
	unsigned thread_count;
};

int mover_start(struct volume *volume)
{
	struct mover *mover = calloc(1, sizeof(*mover));

	if (!mover)
		return -ENOMEM;
	mover->volume = volume;
	pthread_mutex_init(&mover->lock, NULL);
	pthread_cond_init(&mover->work, NULL);
	pthread_cond_init(&mover->progress, NULL);
	volume->move.mover = mover;
	return 0;
}

/* A job being carried out. */
struct run {
	struct mover *mover;
	struct job *job;
};

static unsigned writer_limit(const struct volume *volume, const struct drive *drive)
{
	const struct layout *layout = volume->layout;
	int index = layout_index(layout, drive->tier);

	return index < 0 ? 0 : device_writer_limit(drive->device, layout->config->tiers[index].writers);
}

/* `movers` is how many would then be writing to the drive. */
static bool is_over_limit(const struct volume *volume, const struct job *job, const struct drive *drive,
			  unsigned movers)
{
	struct tier_view load = {.writer_limit = writer_limit(volume, drive), .writers = drive->writers + movers - 1};

	return !job->emergency && !migration_spare_writers(&load);
}

static void pause_until(const struct mover *mover, int64_t deadline)
{
	for (int64_t now = clock_now(); now < deadline && !mover->stopping; now = clock_now())
		clock_sleep(MIN(deadline - now, POLL_INTERVAL));
}

/* Pauses the job while the engines' writers leave the target drive no writer slot for it. */
static void yield_slot(struct mover *mover, struct job *job)
{
	struct drive *target = job->target;

	if (!is_over_limit(mover->volume, job, target, target->movers))
		return;
	LOCKED(&mover->lock);
	target->movers--;
	while (!mover->stopping && is_over_limit(mover->volume, job, target, target->movers + 1))
		pthread_cond_wait(&mover->work, &mover->lock);
	target->movers++;
}

/* Charges `bytes` to a rate that all jobs share, and sleeps until they are due. `clock` is when the last were due. */
static void keep_rate(struct mover *mover, _Atomic int64_t *clock, uint64_t bytes, uint64_t rate)
{
	int64_t cost = (int64_t)((double)bytes / (double)rate * (double)SECOND);
	int64_t before = *clock, due;

	do
		due = MAX(before, clock_now() - POLL_INTERVAL) + cost;
	while (!atomic_compare_exchange_weak(clock, &before, due));
	pause_until(mover, due);
}

/* The bytes a second that a job which is not urgent may take of the slower of its two tiers; 0: no limit. */
static uint64_t spare_rate(const struct job *job)
{
	const struct tier *slower = job->from->rank > job->to->rank ? job->from : job->to;

	return migration_can_wait(job->reason) ? slower->spare_rate : 0;
}

/* The job's struct pace. */
static int64_t next_piece(void *context, uint64_t done)
{
	const struct run *run = context;
	struct volume *volume = run->mover->volume;
	struct job *job = run->job;
	uint64_t rate = job->emergency ? 0 : volume_config(volume)->move_rate, spare = spare_rate(job);
	uint64_t before = atomic_exchange(&job->done, MAX(done, (uint64_t)job->done));

	if (rate)
		keep_rate(run->mover, &run->mover->rate_clock, less_or_zero(done, before), rate);
	if (spare)
		keep_rate(run->mover, &run->mover->spare_clock, less_or_zero(done, before), spare);
	yield_slot(run->mover, job);
	if (run->mover->stopping)
		return -ECANCELED;
	return spare ? (int64_t)BULK_PIECE : INT64_MAX;
}

static bool is_remote(const struct job *job)
{
	return job->source->device->is_remote || job->target->device->is_remote;
}

static bool is_one_paced(const struct mover *mover)
{
	for (const struct job *job = mover->running; job; job = job->next)
		if (spare_rate(job))
			return true;
	return false;
}

static enum readiness check_job(struct mover *mover, struct job *job, unsigned movers)
{
	struct volume *volume = mover->volume;
	enum readiness readiness = job_check_file(job);

	if (readiness != READY)
		return readiness;
	job->target = view_choose_drive(volume, job->to, job->size, 0);
	if (!job->target || drive_is_unreachable(job->source, clock_now()))
		return IMPOSSIBLE;
	/* Paced jobs share one rate, so more of them would only finish later, and keep the threads from urgent ones. */
	if (spare_rate(job) && is_one_paced(mover))
		return LATER;
	/* A remote drive may hang at any time, and must not take every thread with it. */
	if (is_remote(job) && movers > 1 && mover->remote_count >= movers - 1)
		return LATER;
	if (!is_over_limit(volume, job, job->target, job->target->movers + 1))
		return READY;
	if (!job->held_back)
		volume_count(volume, COUNT_MOVES_HELD_BACK, 1);
	job->held_back = true;
	return LATER;
}

/* Takes the job off its list, and frees it. */
static void finish_job(struct mover *mover, struct job **link, int result, bool did_work)
{
	struct job *job = *link;
	struct batch *batch = job->batch;

	*link = job->next;
	job->next = NULL;
	if (batch) {
		batch->pending--;
		batch->files += did_work && !result;
		batch->bytes += did_work && !result ? job->size : 0;
		if (result && !batch->error) {
			batch->error = result;
			batch->failed = node_ref(job->node);
		}
		pthread_cond_broadcast(&mover->progress);
	}
	jobs_destroy(job);
}

static void set_running(struct mover *mover, struct job *job, int step)
{
	job->target->movers += step;
	mover->running_count += step;
	mover->remote_count += is_remote(job) ? step : 0;
	view_set_has_job(job->node, step > 0);
}

static struct job *start_job(struct mover *mover)
{
	unsigned movers = volume_config(mover->volume)->movers;

	for (struct job **link = &mover->waiting; *link && mover->running_count < movers;) {
		struct job *job = *link;
		enum readiness readiness = check_job(mover, job, movers);

		if (readiness == LATER) {
			link = &job->next;
		} else if (readiness != READY) {
			finish_job(mover, link, readiness == IMPOSSIBLE ? -EAGAIN : 0, false);
		} else {
			*link = job->next;
			job->next = mover->running;
			mover->running = job;
			set_running(mover, job, 1);
			return job;
		}
	}
	return NULL;
}

static void *work(void *argument)
{
	struct mover *mover = argument;

	LOCKED(&mover->lock);
	while (!mover->stopping) {
		struct job *job = start_job(mover);

		if (!job) {
			pthread_cond_wait(&mover->work, &mover->lock);
			continue;
		}
		pthread_mutex_unlock(&mover->lock);
		int result = job_run(mover->volume, job, (struct pace){next_piece, &(struct run){mover, job}});
		pthread_mutex_lock(&mover->lock);

		struct job **link = &mover->running;
		while (*link != job)
			link = &(*link)->next;
		set_running(mover, job, -1);
		bool moot = job_is_moot(job, result);
		finish_job(mover, link, moot ? 0 : result, !moot);
		pthread_cond_broadcast(&mover->work);
	}
	return NULL;
}

/* Threads start when there is first work for them. Called with the lock. */
static void wake(struct mover *mover)
{
	unsigned wanted = mover->waiting ? MIN(volume_config(mover->volume)->movers, (unsigned)MAX_MOVERS) : 0;

	while (mover->thread_count < wanted && !mover->stopping &&
	       thread_start(&mover->threads[mover->thread_count], "keigo-mover", work, mover) == 0)
		mover->thread_count++;
	if (mover->waiting || mover->running)
		pthread_cond_broadcast(&mover->work);
}

void mover_poke(struct mover *mover)
{
	LOCKED(&mover->lock);
	wake(mover);
}

void mover_destroy(struct mover *mover)
{
	if (!mover)
		return;
	pthread_mutex_lock(&mover->lock);
	mover->stopping = true;
	pthread_cond_broadcast(&mover->work);
	pthread_mutex_unlock(&mover->lock);
	for (unsigned i = 0; i < mover->thread_count; i++)
		pthread_join(mover->threads[i], NULL);
	jobs_destroy(mover->waiting);
	pthread_mutex_destroy(&mover->lock);
	pthread_cond_destroy(&mover->work);
	pthread_cond_destroy(&mover->progress);
	free(mover);
}

/* Puts `jobs` at `link` in the reverse of their order. */
static void insert_jobs(struct job **link, struct job *jobs, struct batch *batch)
{
	for (struct job *next; jobs; jobs = next) {
		next = jobs->next;
		jobs->batch = batch;
		jobs->next = *link;
		*link = jobs;
		if (batch)
			batch->pending++;
	}
}

void mover_plan(struct mover *mover, struct job *jobs)
{
	LOCKED(&mover->lock);
	struct job **link = &mover->waiting;

	while (*link) {
		if ((*link)->batch)
			link = &(*link)->next;
		else
			finish_job(mover, link, 0, false);
	}
	insert_jobs(link, jobs, NULL);
	wake(mover);
}

void mover_submit(struct mover *mover, struct job *jobs, struct batch *batch)
{
	LOCKED(&mover->lock);
	struct job **link = &mover->waiting;

	while (*link && (*link)->batch)
		link = &(*link)->next;
	insert_jobs(link, jobs, batch);
	wake(mover);
}

bool mover_await(struct mover *mover, struct batch *batch, int64_t deadline, uint64_t *done)
{
	LOCKED(&mover->lock);
	while (batch->pending && cond_wait_until(&mover->progress, &mover->lock, deadline))
		continue;
	*done = batch->bytes;
	for (const struct job *job = mover->running; job; job = job->next)
		*done += job->batch == batch ? job->done : 0;
	return !batch->pending;
}

void mover_abandon(struct mover *mover, struct batch *batch)
{
	LOCKED(&mover->lock);
	for (struct job **link = &mover->waiting; *link;) {
		if ((*link)->batch == batch)
			finish_job(mover, link, 0, false);
		else
			link = &(*link)->next;
	}
	for (struct job *job = mover->running; job; job = job->next)
		if (job->batch == batch)
			job->batch = NULL;
}

static void add_load(const struct job *job, bool running, const struct layout *layout, struct mover_load *load)
{
	int from = layout_index(layout, job->from), to = layout_index(layout, job->to);

	if (running && load->job_count < MAX_REPORTED_JOBS)
		job_describe(job, layout, &load->jobs[load->job_count++]);
	if (from < 0 || to < 0)
		return;
	load->pending++;
	load->pending_bytes += less_or_zero(job->size, job->done);
	load->pending_to[to]++;
	load->running_to[to] += running;
	if (running && job->kind == JOB_MOVE) {
		load->leaving[from] += job->size;
		load->arriving[to] += job->size;
	}
}

void mover_load(struct mover *mover, const struct layout *layout, struct mover_load *load)
{
	memset(load, 0, sizeof(*load));
	LOCKED(&mover->lock);
	for (const struct job *job = mover->running; job; job = job->next)
		add_load(job, true, layout, load);
	for (const struct job *job = mover->waiting; job; job = job->next)
		add_load(job, false, layout, load);
}
