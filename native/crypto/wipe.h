#pragma once

#include <stddef.h>

// Call this first: a signal or a suspension of the thread copies the registers to the stack.
void wipe_registers(void);

// Overwrites the frames that the caller's earlier calls have left, with whatever the compiler spilled there.
void wipe_stack(size_t size);
