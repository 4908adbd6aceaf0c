// SPDX-License-Identifier: GPL-2.0-or-later
// The link to the gateway. One of charon's threads keeps a session open, and hands its notices to charon.
// Each session begins with the whole ledger, so a call that was lost needs no second try.
#pragma once

#include "ledger.h"

typedef struct session_t session_t;

typedef enum {
    SESSION_DONE,
    SESSION_REFUSED, // The cause is logged.
    SESSION_ABSENT,  // The gateway hears of the ledger when it is back.
} session_outcome_t;

session_t *session_create(const char *socket_path);
void session_destroy(session_t *session);

// Takes the lock that all below need, and gives the ledger.
ledger_t *session_enter(session_t *session);
void session_leave(session_t *session);

// Waits a little for a session, without the lock. Says whether there is one.
bool session_await(session_t *session);

// Calls a route of the session, with `number` after it unless that is 0; or any other, if it begins with a slash.
// `answer` may be NULL, and otherwise gets a new reference or NULL.
session_outcome_t session_call(session_t *session, const char *method, const char *route, json_int_t number,
                               const json_t *content, json_t **answer);

// Ends the session, so that the next brings the gateway in line with the ledger.
void session_renew(session_t *session);
