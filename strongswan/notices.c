// SPDX-License-Identifier: GPL-2.0-or-later
#include "notices.h"

#include <jansson.h>

#include <daemon.h>

static const char DATA[] = "data: ";

static json_int_t number(const json_t *notice, const char *field)
{
    return json_integer_value(json_object_get(notice, field));
}

static char *text(const json_t *notice, const char *field)
{
    const char *value = json_string_value(json_object_get(notice, field));
    return (char *)(value == NULL ? "" : value);
}

static traffic_selector_t *selector_of(const json_t *notice, const char *address, const char *port_field)
{
    uint16_t port = number(notice, port_field);
    return traffic_selector_create_from_cidr(text(notice, address), number(notice, "protocol"), port,
                                             port == 0 ? UINT16_MAX : port);
}

static void acquire(const json_t *notice)
{
    // The job that charon makes of it takes the selectors over.
    kernel_acquire_data_t packet = {
        .src = selector_of(notice, "source", "sourcePort"),
        .dst = selector_of(notice, "destination", "destinationPort"),
    };
    charon->kernel->acquire(charon->kernel, number(notice, "reqid"), &packet);
}

static void deliver(const json_t *notice)
{
    const char *event = text(notice, "event");
    uint32_t spi = htonl(number(notice, "spi"));
    host_t *destination = host_create_from_string(text(notice, "destination"), 0);
    host_t *source = host_create_from_string(text(notice, "source"), number(notice, "sourcePort"));
    if (streq(event, "refusal"))
        DBG1(DBG_KNL, "the esp gateway refuses a policy: %s", text(notice, "detail"));
    else if (streq(event, "acquire") && source != NULL && destination != NULL)
        acquire(notice);
    else if (streq(event, "mapping") && source != NULL && destination != NULL)
        charon->kernel->mapping(charon->kernel, IPPROTO_ESP, spi, destination, source);
    else if ((streq(event, "rekey") || streq(event, "delete")) && destination != NULL)
        charon->kernel->expire(charon->kernel, IPPROTO_ESP, spi, destination, streq(event, "delete"));
    DESTROY_IF(source);
    DESTROY_IF(destination);
}

void notices_deliver(FILE *stream)
{
    char *line = NULL;
    size_t room = 0;
    while (getline(&line, &room, stream) > 0) {
        json_t *notice = strpfx(line, DATA) ? json_loads(line + strlen(DATA), 0, NULL) : NULL;
        if (notice != NULL)
            deliver(notice);
        json_decref(notice);
    }
    free(line);
}
