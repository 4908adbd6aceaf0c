// SPDX-License-Identifier: GPL-2.0-or-later
// HTTP/1.0 on a Unix socket. A library would copy the keys into buffers that nobody wipes.
#pragma once

#include <jansson.h>
#include <stdio.h>

typedef struct {
    int status; // 0 if there was no answer.
    FILE *body; // Ends when the gateway closes the connection. NULL with status 0.
} http_reply_t;

// `content` may be NULL.
http_reply_t http_ask(const char *socket_path, const char *method, const char *route, const json_t *content);

// Closes the reply, and gives its JSON or NULL.
json_t *http_finish(http_reply_t reply);

// Lets reads of the body wait for ever.
void http_linger(http_reply_t reply);

// From now on, the JSON library wipes what it frees. It has one allocator for the whole process.
void http_wipe_json(int is_on);
