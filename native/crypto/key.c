#include <string.h>

#include "gcm_key.h"
#include "other.h"

static bool is_gcm(const struct key_request *request)
{
    return request->cipher >= CIPHER_AES_GCM_8 && request->cipher <= CIPHER_AES_GCM_16;
}

uint32_t esp_key_size(const struct key_request *request)
{
    return is_gcm(request) ? sizeof(struct gcm_key) : (other_key_size(request) + 63) & ~63U;
}

static __attribute__((noinline)) void expand(IMB_MGR *manager, const struct key_request *request, void *key)
{
    memset(key, 0, esp_key_size(request));
    if (is_gcm(request)) {
        struct gcm_key *gcm = key;
        aes_expand(manager, request, gcm->round_keys, NULL);
        gcm_key_finish(gcm, request);
    } else {
        other_key_expand(manager, request, key);
    }
}

// Overwrites the frames that expand and its callees have left, with whatever the compiler spilled there.
static __attribute__((noinline)) void wipe_stack(void)
{
    uint8_t frames[4096];
    explicit_bzero(frames, sizeof frames);
}

void esp_key_expand(const struct other_engine *engine, const struct key_request *request, void *key)
{
    expand(engine->manager, request, key);
    // A signal or a suspension of this thread would copy the registers to the stack.
    __asm__ volatile(".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15\n pxor %%xmm\\n, %%xmm\\n\n .endr" ::
            : "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", "xmm10", "xmm11",
            "xmm12", "xmm13", "xmm14", "xmm15", "memory");
    wipe_stack();
}
