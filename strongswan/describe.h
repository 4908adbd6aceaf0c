// SPDX-License-Identifier: GPL-2.0-or-later
// The arguments of charon's calls, as the gateway's JSON. Each gives a new reference.
#pragma once

#include <jansson.h>

#include <kernel/kernel_ipsec.h>

json_t *describe_ends(host_t *source, host_t *destination, bool is_in_udp);

// What names an SA, and may be kept.
json_t *describe_sa(kernel_ipsec_sa_id_t *id, kernel_ipsec_add_sa_t *data);

// The rest of it, with the keys.
json_t *describe_keying(kernel_ipsec_add_sa_t *data);

json_t *describe_policy(kernel_ipsec_policy_id_t *id, kernel_ipsec_manage_policy_t *data);

// The identity of the peer whose IKE SA this thread is working on, in ASCII; or NULL.
json_t *describe_peer(void);
