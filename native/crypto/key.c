#include <string.h>

#include "gcm_key.h"
#include "other.h"
#include "wipe.h"

enum { EXPANSION_STACK_SIZE = 4096 };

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

void esp_key_expand(const struct other_engine *engine, const struct key_request *request, void *key)
{
    expand(engine->manager, request, key);
    wipe_registers();
    wipe_stack(EXPANSION_STACK_SIZE);
}
