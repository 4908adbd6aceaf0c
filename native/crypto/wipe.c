// Wipes what work with keys leaves on a thread: its vector registers, and the stack below the caller.
#include "wipe.h"

#include <immintrin.h>
#include <string.h>

#include "esp_crypto.h"

// Several times what a driver's cipher and a signal's frame on top of it take.
enum { DEAD_STACK_SIZE = 64 << 10 };

// VZEROALL leaves these sixteen alone.
static __attribute__((noinline, target("avx512f"))) void wipe_avx512_registers(void)
{
    __asm__ volatile(".irp n,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n"
                     "vpxord %%zmm\\n, %%zmm\\n, %%zmm\\n\n.endr" ::
            : "xmm16", "xmm17", "xmm18", "xmm19", "xmm20", "xmm21", "xmm22", "xmm23", "xmm24", "xmm25", "xmm26",
            "xmm27", "xmm28", "xmm29", "xmm30", "xmm31", "memory");
}

static __attribute__((noinline, target("avx"))) void wipe_avx_registers(void)
{
    _mm256_zeroall();
}

void wipe_registers(void)
{
    if (__builtin_cpu_supports("avx512f")) {
        wipe_avx512_registers();
    }
    if (__builtin_cpu_supports("avx")) {
        wipe_avx_registers();
    }
    __asm__ volatile(".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15\n pxor %%xmm\\n, %%xmm\\n\n .endr" ::
            : "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", "xmm10", "xmm11",
            "xmm12", "xmm13", "xmm14", "xmm15", "memory");
}

__attribute__((noinline)) void wipe_stack(size_t size)
{
    explicit_bzero(__builtin_alloca(size), size);
}

void esp_wipe_thread(void)
{
    wipe_registers();
    wipe_stack(DEAD_STACK_SIZE);
}
