#include "spool_worker.h"

#include "alloc.h"
#include "log.h"

#include <pthread.h>

struct spool_worker {
    struct store store; /* the thread's alone */
    pthread_mutex_t lock;
    pthread_cond_t work;
    uv_async_t *wake; /* NULL: released */
    struct store_job *job;
    bool job_done;
    bool finishing;
    bool finished;
};

/* Unlocks. Whichever side lets go last frees the worker. */
static void let_go(struct spool_worker *worker)
{
    bool last = worker->finished && !worker->wake;
    pthread_mutex_unlock(&worker->lock);
    if (!last)
        return;
    if (worker->job)
        store_job_free(worker->job);
    pthread_cond_destroy(&worker->work);
    pthread_mutex_destroy(&worker->lock);
    free(worker);
}

static void *run(void *argument)
{
    struct spool_worker *worker = argument;
    pthread_setname_np(pthread_self(), "spool");
    pthread_mutex_lock(&worker->lock);
    for (;;) {
        if (worker->job && !worker->job_done) {
            pthread_mutex_unlock(&worker->lock);
            store_run(&worker->store, worker->job);
            pthread_mutex_lock(&worker->lock);
            worker->job_done = true;
            if (worker->wake)
                uv_async_send(worker->wake);
        } else if (worker->finishing) {
            break;
        } else {
            pthread_cond_wait(&worker->work, &worker->lock);
        }
    }
    pthread_mutex_unlock(&worker->lock);
    store_free(&worker->store);
    pthread_mutex_lock(&worker->lock);
    worker->finished = true;
    if (worker->wake)
        uv_async_send(worker->wake);
    let_go(worker);
    return NULL;
}

struct spool_worker *spool_worker_start(const struct store *store, uv_async_t *wake)
{
    struct spool_worker *worker = alloc_zeroed(sizeof *worker);
    worker->store = *store;
    worker->wake = wake;
    pthread_mutex_init(&worker->lock, NULL);
    pthread_cond_init(&worker->work, NULL);
    pthread_t thread;
    if (pthread_create(&thread, NULL, run, worker) != 0) {
        log_error("spool: cannot start its thread");
        abort();
    }
    pthread_detach(thread);
    return worker;
}

void spool_worker_submit(struct spool_worker *worker, struct store_job *job)
{
    pthread_mutex_lock(&worker->lock);
    worker->job = job;
    worker->job_done = false;
    pthread_cond_signal(&worker->work);
    pthread_mutex_unlock(&worker->lock);
}

struct store_job *spool_worker_collect(struct spool_worker *worker)
{
    pthread_mutex_lock(&worker->lock);
    struct store_job *job = worker->job_done ? worker->job : NULL;
    if (job)
        worker->job = NULL;
    pthread_mutex_unlock(&worker->lock);
    return job;
}

void spool_worker_finish(struct spool_worker *worker)
{
    pthread_mutex_lock(&worker->lock);
    worker->finishing = true;
    pthread_cond_signal(&worker->work);
    pthread_mutex_unlock(&worker->lock);
}

bool spool_worker_finished(struct spool_worker *worker)
{
    pthread_mutex_lock(&worker->lock);
    bool finished = worker->finished;
    pthread_mutex_unlock(&worker->lock);
    return finished;
}

void spool_worker_release(struct spool_worker *worker)
{
    pthread_mutex_lock(&worker->lock);
    worker->finishing = true;
    worker->wake = NULL;
    pthread_cond_signal(&worker->work);
    let_go(worker);
}
