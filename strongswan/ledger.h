// SPDX-License-Identifier: GPL-2.0-or-later
// What charon has installed, without keys, to tell the gateway again after either has lost the other.
// Each SA and policy gets a number, by which later calls name it. For one thread at a time.
#pragma once

#include <jansson.h>

#include <networking/host.h>

typedef struct {
    json_t *sas;      // By SPI and destination.
    json_t *policies; // By their text and SPI, each a list of equal ones.
    json_int_t last_number;
} ledger_t;

ledger_t ledger_create(void);
void ledger_destroy(ledger_t *ledger);

// The body of the request that opens a session.
json_t *ledger_describe(const ledger_t *ledger);

// Takes the SA over, and gives it a number.
void ledger_add_sa(ledger_t *ledger, uint32_t spi, host_t *destination, json_t *sa);

// An SA's age counts from now.
void ledger_stamp_sa(ledger_t *ledger, uint32_t spi, host_t *destination);

void ledger_move_sa(ledger_t *ledger, uint32_t spi, host_t *destination, host_t *new_destination, json_t *ends);

// These give the number, or 0 if there is no such entry.
json_int_t ledger_find_sa(const ledger_t *ledger, uint32_t spi, host_t *destination);
json_int_t ledger_remove_sa(ledger_t *ledger, uint32_t spi, host_t *destination);
json_int_t ledger_remove_policy(ledger_t *ledger, json_t *policy, uint32_t spi);

// Gives a new reference to a numbered copy, which names its SA's number.
json_t *ledger_add_policy(ledger_t *ledger, json_t *policy, uint32_t spi, host_t *destination);
