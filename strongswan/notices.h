// SPDX-License-Identifier: GPL-2.0-or-later
// The gateway's notices, as the events of a kernel.
#pragma once

#include <stdio.h>

// Reads server-sent events until the stream ends.
void notices_deliver(FILE *stream);
