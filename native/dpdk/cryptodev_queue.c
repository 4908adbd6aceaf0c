/* Turns requests into crypto operations, which only DPDK's inline functions can enqueue. */
#include "cryptodev.h"

#include <rte_cryptodev.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { ESP_HEADER = 8, CCM_AAD_OFFSET = 18, AT_ONCE = 64 };

struct esp_queue {
    uint8_t device;
    uint16_t worker;
    uint32_t free_count, waiting_count, running_count;
    /* A stack, so that the same few operations stay in the cache. */
    struct rte_crypto_op **free;
    /* Those that the device has had no room for yet, in order. */
    struct rte_crypto_op **waiting;
};

struct esp_queue *esp_queue_create(uint8_t device, uint16_t worker, uint32_t depth)
{
    char name[RTE_MEMPOOL_NAMESIZE];
    (void)snprintf(name, sizeof name, "operations%u-%u", device, worker);
    struct rte_mempool *pool = rte_crypto_op_pool_create(name, RTE_CRYPTO_OP_TYPE_SYMMETRIC, depth, 0,
                                                         sizeof(struct esp_operation_data), SOCKET_ID_ANY);
    size_t size = RTE_CACHE_LINE_ROUNDUP(sizeof(struct esp_queue) + (size_t)2 * depth * sizeof(void *));
    struct esp_queue *queue = pool == NULL ? NULL : aligned_alloc(RTE_CACHE_LINE_SIZE, size);
    if (queue == NULL) {
        return NULL;
    }
    struct rte_crypto_op **lists = (struct rte_crypto_op **)(queue + 1);
    *queue = (struct esp_queue){.device = device, .worker = worker, .free = lists, .waiting = lists + depth};
    queue->free_count = rte_crypto_op_bulk_alloc(pool, RTE_CRYPTO_OP_TYPE_SYMMETRIC, queue->free, depth);
    return queue;
}

static struct esp_operation_data *data_of(struct rte_crypto_op *operation)
{
    return rte_crypto_op_ctod_offset(operation, struct esp_operation_data *, ESP_OPERATION_DATA);
}

/* RFC 4106 4 and 5; RFC 4309 and RFC 7634 do the same. */
static void prepare_combined(struct rte_crypto_op *operation, const struct esp_request *request, uint32_t payload)
{
    const struct esp_session *session = request->session;
    struct esp_operation_data *data = data_of(operation);
    uint8_t *aad = data->aad;
    if (session->cipher == ESP_AES_CCM) {
        memcpy(data->iv + 1, session->salt, 3);
        aad += CCM_AAD_OFFSET;
    } else {
        memcpy(data->iv, session->salt, 4);
    }
    memcpy(data->iv + 4, request->esp + ESP_HEADER, 8);
    uint32_t high = rte_cpu_to_be_32(request->sequence_high);
    memcpy(aad, request->esp, 4);
    memcpy(aad + 4, &high, 4);
    memcpy(aad + (session->is_esn ? 8 : 4), request->esp + 4, 4);

    struct rte_crypto_sym_op *job = operation->sym;
    job->aead.data.offset = payload;
    job->aead.data.length = request->length;
    job->aead.digest.data = rte_pktmbuf_mtod_offset(request->buffer, uint8_t *, payload + request->length);
    job->aead.digest.phys_addr = rte_pktmbuf_iova_offset(request->buffer, payload + request->length);
    job->aead.aad.data = data->aad;
    job->aead.aad.phys_addr =
        rte_crypto_op_ctophys_offset(operation, ESP_OPERATION_DATA + offsetof(struct esp_operation_data, aad));
}

static void prepare_separate(struct rte_crypto_op *operation, const struct esp_request *request, uint32_t payload)
{
    const struct esp_session *session = request->session;
    struct esp_operation_data *data = data_of(operation);
    if (session->cipher == ESP_AES_CTR) {
        /* RFC 3686 4 */
        uint32_t one = rte_cpu_to_be_32(1);
        memcpy(data->iv, session->salt, 4);
        memcpy(data->iv + 4, request->esp + ESP_HEADER, 8);
        memcpy(data->iv + 12, &one, 4);
    } else {
        memcpy(data->iv, request->esp + ESP_HEADER, session->iv_length);
    }

    /* RFC 4303 2.2.1: the high half follows the trailer while the ICV is computed. The buffer's tail has the room. */
    uint32_t end = payload + request->length;
    uint8_t *icv = rte_pktmbuf_mtod_offset(request->buffer, uint8_t *, end);
    if (session->is_esn) {
        uint32_t high = rte_cpu_to_be_32(request->sequence_high);
        memmove(icv + 4, icv, session->icv_length);
        memcpy(icv, &high, 4);
        data->displaced_icv = session->is_outbound ? icv : NULL;
        data->icv_length = session->icv_length;
        end += 4;
    }
    struct rte_crypto_sym_op *job = operation->sym;
    job->cipher.data.offset = payload;
    job->cipher.data.length = request->length;
    job->auth.data.offset = payload - ESP_HEADER - session->iv_length;
    job->auth.data.length = end - job->auth.data.offset;
    job->auth.digest.data = rte_pktmbuf_mtod_offset(request->buffer, uint8_t *, end);
    job->auth.digest.phys_addr = rte_pktmbuf_iova_offset(request->buffer, end);
}

static void add(struct esp_queue *queue, const struct esp_request *request)
{
    if (queue->free_count == 0) {
        *request->is_ok = 0;
        --*request->pending;
        return;
    }
    const struct esp_session *session = request->session;
    struct rte_crypto_op *operation = queue->free[--queue->free_count];
    struct esp_operation_data *data = data_of(operation);
    data->is_ok = request->is_ok;
    data->pending = request->pending;
    data->displaced_icv = NULL;
    operation->status = RTE_CRYPTO_OP_STATUS_NOT_PROCESSED;
    operation->sym->m_src = request->buffer;
    rte_crypto_op_attach_sym_session(operation, session->of_worker[queue->worker]);
    uint32_t payload = request->esp + ESP_HEADER + session->iv_length - rte_pktmbuf_mtod(request->buffer, uint8_t *);
    if (session->is_combined) {
        prepare_combined(operation, request, payload);
    } else {
        prepare_separate(operation, request, payload);
    }
    queue->waiting[queue->waiting_count++] = operation;
}

static void complete(struct rte_crypto_op *operation)
{
    struct esp_operation_data *data = data_of(operation);
    if (data->displaced_icv != NULL) {
        memmove(data->displaced_icv, data->displaced_icv + 4, data->icv_length);
    }
    /* The salt is part of the key, and an operation may lie unused long after its SA has gone. */
    memset(data->iv, 0, sizeof data->iv);
    *data->is_ok = operation->status == RTE_CRYPTO_OP_STATUS_SUCCESS;
    --*data->pending;
}

void esp_queue_run(struct esp_queue *queue, const struct esp_request *requests, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        add(queue, requests + i);
    }
    if (queue->waiting_count > 0) {
        uint16_t taken =
            rte_cryptodev_enqueue_burst(queue->device, queue->worker, queue->waiting, queue->waiting_count);
        queue->running_count += taken;
        queue->waiting_count -= taken;
        memmove(queue->waiting, queue->waiting + taken, queue->waiting_count * sizeof(void *));
    }
    while (queue->running_count > 0) {
        struct rte_crypto_op **done = queue->free + queue->free_count;
        uint16_t got =
            rte_cryptodev_dequeue_burst(queue->device, queue->worker, done,
                RTE_MIN(queue->running_count, (uint32_t)AT_ONCE));
        if (got == 0) {
            return;
        }
        for (uint16_t i = 0; i < got; i++) {
            complete(done[i]);
        }
        queue->running_count -= got;
        queue->free_count += got;
    }
}
