// SPDX-License-Identifier: GPL-2.0-or-later
#include "ledger.h"

typedef struct {
    char text[64];
} sa_key_t;

static sa_key_t key_of(uint32_t spi, host_t *destination)
{
    sa_key_t key;
    chunk_t address = destination->get_address(destination);
    int length = snprintf(key.text, sizeof key.text, "%08x", spi);
    chunk_to_hex(address, key.text + length, FALSE);
    return key;
}

// By the SPI and not the SA's number, because the SA may be gone before its policy is. The caller frees it.
static char *key_of_policy(json_t *policy, uint32_t spi)
{
    json_t *pair = json_pack("[OI]", policy, (json_int_t)spi);
    char *key = json_dumps(pair, JSON_COMPACT);
    json_decref(pair);
    return key;
}

static json_int_t milliseconds(void)
{
    timeval_t now;
    time_monotonic(&now);
    return now.tv_sec * 1000 + now.tv_usec / 1000;
}

static json_int_t number_of(const json_t *entry)
{
    return json_integer_value(json_object_get(entry, "number"));
}

ledger_t ledger_create(void)
{
    return (ledger_t){.sas = json_object(), .policies = json_object()};
}

void ledger_destroy(ledger_t *ledger)
{
    json_decref(ledger->sas);
    json_decref(ledger->policies);
}

json_t *ledger_describe(const ledger_t *ledger)
{
    json_t *sas = json_array();
    json_t *policies = json_array();
    const char *key = NULL;
    json_t *entry = NULL;
    json_object_foreach(ledger->sas, key, entry) {
        json_t *sa = json_copy(json_object_get(entry, "sa"));
        json_int_t age = milliseconds() - json_integer_value(json_object_get(entry, "since"));
        json_object_set_new(sa, "ageSeconds", json_integer(age / 1000));
        json_array_append_new(sas, sa);
    }
    json_object_foreach(ledger->policies, key, entry)
        json_array_extend(policies, entry);
    return json_pack("{so so}", "sas", sas, "policies", policies);
}

void ledger_add_sa(ledger_t *ledger, uint32_t spi, host_t *destination, json_t *sa)
{
    json_object_set_new(sa, "number", json_integer(++ledger->last_number));
    json_object_set_new(ledger->sas, key_of(spi, destination).text,
                        json_pack("{so sI}", "sa", sa, "since", milliseconds()));
}

void ledger_stamp_sa(ledger_t *ledger, uint32_t spi, host_t *destination)
{
    json_t *entry = json_object_get(ledger->sas, key_of(spi, destination).text);
    json_object_set_new(entry, "since", json_integer(milliseconds()));
}

void ledger_move_sa(ledger_t *ledger, uint32_t spi, host_t *destination, host_t *new_destination, json_t *ends)
{
    json_t *entry = json_incref(json_object_get(ledger->sas, key_of(spi, destination).text));
    json_object_update(json_object_get(entry, "sa"), ends);
    json_object_del(ledger->sas, key_of(spi, destination).text);
    json_object_set_new(ledger->sas, key_of(spi, new_destination).text, entry);
}

json_int_t ledger_find_sa(const ledger_t *ledger, uint32_t spi, host_t *destination)
{
    return number_of(json_object_get(json_object_get(ledger->sas, key_of(spi, destination).text), "sa"));
}

json_int_t ledger_remove_sa(ledger_t *ledger, uint32_t spi, host_t *destination)
{
    json_int_t number = ledger_find_sa(ledger, spi, destination);
    json_object_del(ledger->sas, key_of(spi, destination).text);
    return number;
}

json_t *ledger_add_policy(ledger_t *ledger, json_t *policy, uint32_t spi, host_t *destination)
{
    char *key = key_of_policy(policy, spi);
    json_t *numbered = json_copy(policy);
    json_object_set_new(numbered, "sa", json_integer(ledger_find_sa(ledger, spi, destination)));
    json_object_set_new(numbered, "number", json_integer(++ledger->last_number));
    if (json_object_get(ledger->policies, key) == NULL)
        json_object_set_new(ledger->policies, key, json_array());
    json_array_append(json_object_get(ledger->policies, key), numbered);
    free(key);
    return numbered;
}

json_int_t ledger_remove_policy(ledger_t *ledger, json_t *policy, uint32_t spi)
{
    char *key = key_of_policy(policy, spi);
    json_t *equals = json_object_get(ledger->policies, key);
    size_t last = json_array_size(equals) - 1;
    json_int_t number = number_of(json_array_get(equals, last));
    json_array_remove(equals, last);
    if (json_array_size(equals) == 0)
        json_object_del(ledger->policies, key);
    free(key);
    return number;
}
