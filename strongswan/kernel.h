// SPDX-License-Identifier: GPL-2.0-or-later
// charon's kernel_ipsec interface, as calls to the gateway.
#pragma once

#include <kernel/kernel_ipsec.h>

kernel_ipsec_t *kernel_create(void);
