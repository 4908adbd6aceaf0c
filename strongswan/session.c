// SPDX-License-Identifier: GPL-2.0-or-later
#include "session.h"

#include <errno.h>
#include <unistd.h>

#include <daemon.h>
#include <processing/jobs/callback_job.h>
#include <threading/condvar.h>

#include "http.h"
#include "notices.h"

enum { RETRY_MILLISECONDS = 250, REFUSED_MILLISECONDS = 1000, AWAIT_SECONDS = 10, ROUTE_BYTES = 128 };
enum { HTTP_OK = 200, HTTP_NO_CONTENT = 204, HTTP_GONE = 410, HTTP_UNAVAILABLE = 503 };

struct session_t {
    listener_t listener; // First, so that its callback finds the rest.
    char *socket_path;
    mutex_t *lock;
    condvar_t *changed;
    ledger_t ledger;
    char route[ROUTE_BYTES];
    int stream; // -1 while there is no session.
    unsigned opened;
    int last_trouble;
    bool is_stopping;
};

static void log_refusal(const char *what, int status, const json_t *problem)
{
    const char *detail = json_string_value(json_object_get(problem, "detail"));
    DBG1(DBG_KNL, "the esp gateway refuses %s (%d): %s", what, status, detail == NULL ? "no cause given" : detail);
}

ledger_t *session_enter(session_t *session)
{
    session->lock->lock(session->lock);
    return &session->ledger;
}

void session_leave(session_t *session)
{
    session->lock->unlock(session->lock);
}

bool session_await(session_t *session)
{
    timeval_t deadline;
    time_monotonic(&deadline);
    deadline.tv_sec += AWAIT_SECONDS;
    while (session->stream < 0 && !session->is_stopping) {
        if (session->changed->timed_wait_abs(session->changed, session->lock, deadline))
            break;
    }
    return session->stream >= 0;
}

void session_renew(session_t *session)
{
    if (session->stream >= 0)
        shutdown(session->stream, SHUT_RDWR);
    session->stream = -1;
}

session_outcome_t session_call(session_t *session, const char *method, const char *route, json_int_t number,
                               const json_t *content, json_t **answer)
{
    if (session->stream < 0)
        return SESSION_ABSENT;
    char whole[2 * ROUTE_BYTES];
    if (route[0] == '/')
        (void)snprintf(whole, sizeof whole, "%s", route);
    else if (number == 0)
        (void)snprintf(whole, sizeof whole, "%s/%s", session->route, route);
    else
        (void)snprintf(whole, sizeof whole, "%s/%s/%lld", session->route, route, number);

    http_reply_t reply = http_ask(session->socket_path, method, whole, content);
    json_t *json = http_finish(reply);
    bool is_done = reply.status == HTTP_NO_CONTENT || (reply.status == HTTP_OK && json != NULL);
    if (is_done && answer != NULL)
        *answer = json_incref(json);
    if (reply.status > HTTP_NO_CONTENT)
        log_refusal(route, reply.status, json);
    json_decref(json);
    if (is_done)
        return SESSION_DONE;
    if (reply.status > HTTP_NO_CONTENT && reply.status != HTTP_GONE && reply.status != HTTP_UNAVAILABLE)
        return SESSION_REFUSED;
    session_renew(session);
    return SESSION_ABSENT;
}

// Each cause is logged once, however long it lasts.
static void report_trouble(session_t *session, http_reply_t reply)
{
    int trouble = reply.status == 0 ? -errno : reply.status;
    json_t *problem = http_finish(reply);
    if (trouble != session->last_trouble && reply.status == 0)
        DBG1(DBG_KNL, "waiting for the esp gateway at %s: %s", session->socket_path, strerror(-trouble));
    else if (trouble != session->last_trouble)
        log_refusal("a session", reply.status, problem);
    session->last_trouble = trouble;
    json_decref(problem);
}

// Gives the stream of notices; or NULL, after a pause.
static FILE *open_session(session_t *session)
{
    http_reply_t reply = http_ask(session->socket_path, "GET", "/v1/health", NULL);
    unsigned pause = reply.status == HTTP_OK ? REFUSED_MILLISECONDS : RETRY_MILLISECONDS;
    if (reply.status == HTTP_OK) {
        json_decref(http_finish(reply));
        json_t *all = ledger_describe(&session->ledger);
        json_object_set_new(all, "resumed", json_boolean(session->opened > 0));
        (void)snprintf(session->route, sizeof session->route, "/v1/ike/sessions/charon-%d-%u", getpid(),
                       session->opened);
        reply = http_ask(session->socket_path, "PUT", session->route, all);
        json_decref(all);
    }
    if (reply.status != HTTP_OK) {
        report_trouble(session, reply);
        session->changed->timed_wait(session->changed, session->lock, pause);
        return NULL;
    }
    DBG1(DBG_KNL, "keying the esp gateway at %s", session->socket_path);
    http_linger(reply);
    session->stream = fileno(reply.body);
    session->opened++;
    session->last_trouble = 0;
    session->changed->broadcast(session->changed);
    return reply.body;
}

static job_requeue_t keep_open(void *argument)
{
    session_t *session = argument;
    session_enter(session);
    while (!session->is_stopping) {
        FILE *stream = open_session(session);
        if (stream == NULL)
            continue;
        session_leave(session);
        notices_deliver(stream);
        session_enter(session);
        session->stream = -1;
        (void)fclose(stream);
        if (!session->is_stopping)
            session->changed->timed_wait(session->changed, session->lock, RETRY_MILLISECONDS);
    }
    session_leave(session);
    return JOB_REQUEUE_NONE;
}

// charon would go on to delete its policies one by one, and the traffic of its drops could then take a bypass.
static bool stop(void *argument)
{
    session_t *session = argument;
    session_enter(session);
    session_call(session, "DELETE", session->route, 0, NULL, NULL);
    session_renew(session);
    session->is_stopping = TRUE;
    session->changed->broadcast(session->changed);
    session_leave(session);
    return TRUE;
}

static bool on_alert(listener_t *listener, ike_sa_t *ike_sa, alert_t alert, va_list arguments)
{
    if (alert == ALERT_SHUTDOWN_SIGNAL)
        stop(listener);
    return TRUE;
}

session_t *session_create(const char *socket_path)
{
    session_t *session = malloc(sizeof *session);
    *session = (session_t){
        .listener.alert = on_alert,
        .socket_path = strdup(socket_path),
        .lock = mutex_create(MUTEX_TYPE_DEFAULT),
        .changed = condvar_create(CONDVAR_TYPE_DEFAULT),
        .ledger = ledger_create(),
        .stream = -1,
    };
    charon->bus->add_listener(charon->bus, &session->listener);
    callback_job_t *job = callback_job_create_with_prio(keep_open, session, NULL, stop, JOB_PRIO_CRITICAL);
    lib->processor->queue_job(lib->processor, &job->job);
    return session;
}

void session_destroy(session_t *session)
{
    charon->bus->remove_listener(charon->bus, &session->listener);
    ledger_destroy(&session->ledger);
    session->changed->destroy(session->changed);
    session->lock->destroy(session->lock);
    free(session->socket_path);
    free(session);
}
