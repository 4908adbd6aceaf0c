// SPDX-License-Identifier: GPL-2.0-or-later
#include "http.h"

#include <errno.h>
#include <malloc.h>
#include <stdbool.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

enum { PATIENCE_SECONDS = 60, LINE_BYTES = 512 };

static void wipe_and_free(void *memory)
{
    if (memory != NULL)
        explicit_bzero(memory, malloc_usable_size(memory));
    free(memory);
}

void http_wipe_json(int is_on)
{
    json_set_alloc_funcs(malloc, is_on ? wipe_and_free : free);
}

static void set_patience(int fd, int seconds)
{
    struct timeval limit = {.tv_sec = seconds};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
}

static int connect_to(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (strlen(path) >= sizeof address.sun_path) {
        errno = ENAMETOOLONG;
        return -1;
    }
    memcpy(address.sun_path, path, strlen(path) + 1);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    set_patience(fd, PATIENCE_SECONDS);
    if (connect(fd, (struct sockaddr *)&address, sizeof address) == 0)
        return fd;
    close(fd);
    return -1;
}

static bool send_text(int fd, const char *text)
{
    for (size_t left = strlen(text); left > 0;) {
        ssize_t sent = send(fd, text, left, MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR)
            return false;
        text += sent < 0 ? 0 : sent;
        left -= sent < 0 ? 0 : sent;
    }
    return true;
}

// Reads up to the body.
static int read_status(FILE *reply)
{
    char line[LINE_BYTES];
    if (fgets(line, sizeof line, reply) == NULL || strchr(line, ' ') == NULL)
        return 0;
    int status = (int)strtol(strchr(line, ' '), NULL, 10);
    while (fgets(line, sizeof line, reply) != NULL) {
        if (strcmp(line, "\r\n") == 0)
            return status;
    }
    return 0;
}

http_reply_t http_ask(const char *socket_path, const char *method, const char *route, const json_t *content)
{
    http_reply_t reply = {0};
    int fd = connect_to(socket_path);
    if (fd < 0)
        return reply;
    char head[LINE_BYTES];
    char *text = content == NULL ? NULL : json_dumps(content, JSON_COMPACT);
    (void)snprintf(head, sizeof head, "%s %s HTTP/1.0\r\nContent-Length: %zu\r\n\r\n", method, route,
                   text == NULL ? 0 : strlen(text));
    // A refusal can come before the body is sent whole, and is read all the same.
    if (send_text(fd, head) && text != NULL)
        send_text(fd, text);
    wipe_and_free(text);
    reply.body = fdopen(fd, "r");
    if (reply.body == NULL) {
        close(fd);
    } else if ((reply.status = read_status(reply.body)) == 0) {
        (void)fclose(reply.body);
        reply.body = NULL;
        errno = ECONNRESET;
    }
    return reply;
}

json_t *http_finish(http_reply_t reply)
{
    if (reply.body == NULL)
        return NULL;
    json_t *json = json_loadf(reply.body, 0, NULL);
    (void)fclose(reply.body);
    return json;
}

void http_linger(http_reply_t reply)
{
    set_patience(fileno(reply.body), 0);
}
