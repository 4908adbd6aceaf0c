// A batch goes to the library as a whole, so that its packets fill the lanes of the multi-buffer algorithms.
#include "other.h"

#include <stdlib.h>
#include <string.h>

#include "aes.h"

enum {
    // The library's lanes count bytes in 16 bits. No IP packet holds more.
    MAX_LIBRARY_LENGTH = 65534,
    NONCE_SIZE = 12,
    CCM_NONCE_SIZE = 11,
    PREFETCH_AHEAD = 4,
};

struct other_engine *esp_other_create(void)
{
    struct other_engine *engine = calloc(1, sizeof *engine);
    if (!engine) {
        return NULL;
    }
    engine->manager = alloc_mb_mgr(0);
    if (engine->manager) {
        init_mb_mgr_auto(engine->manager, NULL);
        if (engine->manager->imb_errno == 0) {
            return engine;
        }
    }
    esp_other_destroy(engine);
    return NULL;
}

void esp_other_destroy(struct other_engine *engine)
{
    if (engine->manager) {
        explicit_bzero(engine->manager, imb_get_mb_mgr_size());
        free_mb_mgr(engine->manager);
    }
    explicit_bzero(engine, sizeof *engine);
    free(engine);
}

void esp_other_wipe(struct other_engine *engine)
{
    if (engine->is_used) {
        // The library's lanes hold copies of round keys and hash states, which it clears only in a SAFE_DATA build.
        init_mb_mgr_auto(engine->manager, NULL);
        explicit_bzero(engine->scratch, sizeof engine->scratch);
        engine->is_used = false;
    }
}

INLINE uint8_t *payload_of(const struct cipher_job *job)
{
    const struct other_key *key = job->key;
    return job->esp + ESP_HEADER_SIZE + key->iv_size;
}

INLINE uint8_t *icv_of(const struct cipher_job *job)
{
    return payload_of(job) + job->length;
}

INLINE uint32_t load32(const uint8_t *bytes)
{
    uint32_t value = 0;
    memcpy(&value, bytes, sizeof value);
    return value;
}

// The salt, then the IV: RFC 3686 4, RFC 4309 4, RFC 4543 3.2, RFC 7634 2.
INLINE void make_nonce(const struct cipher_job *job, struct job_scratch *scratch, bool short_salt)
{
    const struct other_key *key = job->key;
    __m128i iv = _mm_loadl_epi64((const __m128i *)(job->esp + ESP_HEADER_SIZE));
    iv = short_salt ? _mm_slli_si128(iv, 3) : _mm_slli_si128(iv, 4);
    _mm_store_si128((__m128i *)scratch->nonce, iv | _mm_cvtsi32_si128((int)key->salt));
}

// The SPI, then 32 or 64 bits of sequence number: RFC 4309 5, RFC 4543 3.3, RFC 7634 2.1. Returns the size.
INLINE uint32_t make_aad(const struct cipher_job *job, struct job_scratch *scratch)
{
    const struct other_key *key = job->key;
    __m128i aad = _mm_loadl_epi64((const __m128i *)job->esp);
    if (key->esn) {
        aad = _mm_insert_epi32(_mm_shuffle_epi32(aad, 0xd8), (int)__builtin_bswap32(job->sequence_high), 1);
    }
    _mm_store_si128((__m128i *)scratch->aad, aad);
    return key->esn ? 12 : 8;
}

// RFC 4543 3.3: the IV and the payload are additional data too.
static void run_gmac(IMB_MGR *manager, const struct cipher_job *job, struct job_scratch *scratch)
{
    const struct other_key *key = job->key;
    const struct gcm_key_data *data = (const void *)((const uint8_t *)key + GMAC_KEY_OFFSET);
    aes_gmac_init_t init = manager->gmac128_init;
    aes_gmac_update_t update = manager->gmac128_update;
    aes_gmac_finalize_t finalize = manager->gmac128_finalize;
    if (key->key_size == 24) {
        init = manager->gmac192_init;
        update = manager->gmac192_update;
        finalize = manager->gmac192_finalize;
    } else if (key->key_size == 32) {
        init = manager->gmac256_init;
        update = manager->gmac256_update;
        finalize = manager->gmac256_finalize;
    }

    struct gcm_context_data context;
    const uint8_t *from = job->esp;
    make_nonce(job, scratch, false);
    init(data, &context, scratch->nonce, NONCE_SIZE);
    if (key->esn) {
        update(data, &context, scratch->aad, make_aad(job, scratch));
        from += ESP_HEADER_SIZE;
    }
    update(data, &context, from, icv_of(job) - from);
    finalize(data, &context, scratch->computed_icv, key->icv_size);
}

// A CBC IV must be unpredictable (RFC 3602 3), so it is the encryption of the caller's unique value
// (NIST SP 800-38A appendix C).
INLINE void make_cbc_iv(const struct cipher_job *job, IMB_JOB *work, struct job_scratch *scratch)
{
    const struct other_key *key = job->key;
    __m128i *iv = (__m128i *)(job->esp + ESP_HEADER_SIZE);
    if (key->cipher == CIPHER_AES_CBC) {
        _mm_storeu_si128(iv, aes_encrypt_block(key->cipher_key, aes_rounds(key->key_size), _mm_loadl_epi64(iv)));
        return;
    }
    // The same for DES, by chaining from zero one block earlier.
    memset(scratch->nonce, 0, sizeof scratch->nonce);
    work->iv = scratch->nonce;
    work->dst -= IMB_DES_BLOCK_SIZE;
    work->cipher_start_src_offset_in_bytes -= IMB_DES_BLOCK_SIZE;
    work->msg_len_to_cipher_in_bytes += IMB_DES_BLOCK_SIZE;
}

INLINE void describe_combined(const struct cipher_job *job, IMB_JOB *work, struct job_scratch *scratch, bool seal)
{
    bool ccm = work->cipher_mode == IMB_CIPHER_CCM;
    make_nonce(job, scratch, ccm);
    work->iv = scratch->nonce;
    work->iv_len_in_bytes = ccm ? CCM_NONCE_SIZE : NONCE_SIZE;
    work->hash_start_src_offset_in_bytes = work->cipher_start_src_offset_in_bytes;
    work->msg_len_to_hash_in_bytes = job->length;
    if (ccm) {
        // CCM authenticates the plaintext.
        work->chain_order = seal ? IMB_ORDER_HASH_CIPHER : IMB_ORDER_CIPHER_HASH;
        work->u.CCM.aad = scratch->aad;
        work->u.CCM.aad_len_in_bytes = make_aad(job, scratch);
    } else {
        work->u.CHACHA20_POLY1305.aad = scratch->aad;
        work->u.CHACHA20_POLY1305.aad_len_in_bytes = make_aad(job, scratch);
    }
}

INLINE void describe_separate(const struct cipher_job *job, IMB_JOB *work, struct job_scratch *scratch, bool seal)
{
    const struct other_key *key = job->key;
    work->iv = job->esp + ESP_HEADER_SIZE;
    work->iv_len_in_bytes = key->iv_size;
    if (key->cipher == CIPHER_AES_CTR) {
        make_nonce(job, scratch, false);
        work->iv = scratch->nonce;
        work->iv_len_in_bytes = NONCE_SIZE;
    } else if (seal && key->cipher != CIPHER_NULL) {
        make_cbc_iv(job, work, scratch);
    }
    if (work->msg_len_to_cipher_in_bytes == 0) {
        work->cipher_mode = IMB_CIPHER_NULL; // the library's ciphers take no empty message
    }

    const uint8_t *integrity = (const uint8_t *)key + key->integrity_offset;
    if (key->library_hash == IMB_AUTH_AES_XCBC) {
        const struct xcbc_key *xcbc = (const struct xcbc_key *)integrity;
        work->u.XCBC._k1_expanded = (const uint32_t *)xcbc->k1;
        work->u.XCBC._k2 = (const uint8_t *)&xcbc->k2;
        work->u.XCBC._k3 = (const uint8_t *)&xcbc->k3;
    } else {
        work->u.HMAC._hashed_auth_key_xor_ipad = integrity;
        work->u.HMAC._hashed_auth_key_xor_opad = integrity + key->outer_offset;
    }

    work->hash_start_src_offset_in_bytes = 0;
    work->msg_len_to_hash_in_bytes = icv_of(job) - job->esp;
    if (key->esn && key->icv_size > 0) {
        // RFC 4303 2.2.1, 3.3.2.1: the high bits are hashed behind the trailer, where they borrow the ICV's place.
        uint32_t high = __builtin_bswap32(job->sequence_high);
        memcpy(icv_of(job), &high, sizeof high);
        work->msg_len_to_hash_in_bytes += sizeof high;
    }
}

INLINE void fail(struct cipher_job *job, struct job_scratch *scratch, bool seal)
{
    if (seal) {
        memset(payload_of(job), 0, job->length);
        memset(scratch->computed_icv, 0, sizeof scratch->computed_icv);
    } else {
        job->ok = false;
    }
}

INLINE void collect(IMB_JOB *done, bool seal)
{
    if (done->status != IMB_STATUS_COMPLETED) {
        fail(done->user_data, done->user_data2, seal);
    }
}

INLINE void submit(IMB_MGR *manager, struct cipher_job *job, struct job_scratch *scratch, bool seal)
{
    const struct other_key *key = job->key;
    IMB_JOB *work = IMB_GET_NEXT_JOB(manager);
    work->user_data = job;
    work->user_data2 = scratch;
    work->enc_keys = key->cipher_key;
    work->dec_keys = (const uint8_t *)key + key->decrypt_offset;
    work->key_len_in_bytes = key->key_size;
    work->src = job->esp;
    work->dst = payload_of(job);
    work->cipher_start_src_offset_in_bytes = ESP_HEADER_SIZE + key->iv_size;
    work->msg_len_to_cipher_in_bytes = job->length;
    // Never straight into the packet: asked for an unusual size, the library writes the whole digest.
    work->auth_tag_output = scratch->computed_icv;
    work->auth_tag_output_len_in_bytes = key->icv_size;
    work->cipher_mode = key->library_cipher;
    work->hash_alg = key->library_hash;
    work->cipher_direction = seal ? IMB_DIR_ENCRYPT : IMB_DIR_DECRYPT;
    work->chain_order = seal ? IMB_ORDER_CIPHER_HASH : IMB_ORDER_HASH_CIPHER;
    if (key->library_cipher == IMB_CIPHER_CCM || key->library_cipher == IMB_CIPHER_CHACHA20_POLY1305) {
        describe_combined(job, work, scratch, seal);
    } else {
        describe_separate(job, work, scratch, seal);
    }

    for (IMB_JOB *done = IMB_SUBMIT_JOB_NOCHECK(manager); done; done = IMB_GET_COMPLETED_JOB(manager)) {
        collect(done, seal);
    }
}

// Two pieces that may overlap cover every ICV size without reading past it.
INLINE void copy_icv(uint8_t *to, const uint8_t *from, uint32_t size)
{
    if (size >= 16) {
        memcpy(to, from, 16);
        memcpy(to + size - 16, from + size - 16, 16);
    } else if (size > 0) {
        memcpy(to, from, 8);
        memcpy(to + size - 4, from + size - 4, 4);
    }
}

INLINE void start(IMB_MGR *manager, struct cipher_job *job, struct job_scratch *scratch, bool seal)
{
    const struct other_key *key = job->key;
    if (!seal) {
        job->ok = true;
        copy_icv(scratch->received_icv, icv_of(job), key->icv_size);
    }

    if (icv_of(job) - job->esp + sizeof job->sequence_high > MAX_LIBRARY_LENGTH) {
        fail(job, scratch, seal);
    } else if (key->cipher == CIPHER_AES_GMAC) {
        run_gmac(manager, job, scratch);
    } else if (key->library_cipher == IMB_CIPHER_CCM && (key->key_size == 24 || job->length == 0)) {
        make_nonce(job, scratch, true);
        ccm_crypt(key, scratch, make_aad(job, scratch), payload_of(job), job->length, seal);
    } else {
        submit(manager, job, scratch, seal);
    }
}

// In constant time: only the ICV's size steers the loop.
INLINE bool icv_matches(const struct job_scratch *scratch, uint32_t size)
{
    uint32_t difference = 0;
    for (uint32_t at = 0; at < size; at += 4) {
        difference |= load32(scratch->computed_icv + at) ^ load32(scratch->received_icv + at);
    }
    return difference == 0;
}

INLINE void run_batch(struct other_engine *engine, struct cipher_job *jobs, uint32_t count, bool seal)
{
    IMB_MGR *manager = engine->manager;
    for (uint32_t i = 0; i < count; i++) {
        if (i + PREFETCH_AHEAD < count) {
            const uint8_t *key = jobs[i + PREFETCH_AHEAD].key;
            __builtin_prefetch(key);
            __builtin_prefetch(key + 64);
            __builtin_prefetch(key + 128);
        }
        start(manager, &jobs[i], &engine->scratch[i], seal);
    }
    for (IMB_JOB *done = IMB_FLUSH_JOB(manager); done; done = IMB_FLUSH_JOB(manager)) {
        collect(done, seal);
    }
    for (uint32_t i = 0; i < count; i++) {
        const struct other_key *key = jobs[i].key;
        if (seal) {
            copy_icv(icv_of(&jobs[i]), engine->scratch[i].computed_icv, key->icv_size);
        } else {
            jobs[i].ok &= icv_matches(&engine->scratch[i], key->icv_size);
        }
    }
}

INLINE void run(struct other_engine *engine, struct cipher_job *jobs, uint32_t count, bool seal)
{
    engine->is_used = true;
    for (uint32_t at = 0; at < count; at += OTHER_BATCH) {
        run_batch(engine, jobs + at, count - at < OTHER_BATCH ? count - at : OTHER_BATCH, seal);
    }
}

void esp_other_seal(struct other_engine *engine, struct cipher_job *jobs, uint32_t count)
{
    run(engine, jobs, count, true);
}

void esp_other_open(struct other_engine *engine, struct cipher_job *jobs, uint32_t count)
{
    run(engine, jobs, count, false);
}
