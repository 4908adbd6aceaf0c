/* Makes a software crypto device behave like a slow card: its queue pairs are short, and results come late. */
#include "nic.h"

#include <rte_cryptodev.h>

enum { DEPTH = 24, POLLS_FOR_A_RESULT = 50 };

static struct rte_crypto_fp_ops real;

/* Each worker has a queue pair of its own. */
static _Thread_local unsigned running, polls;

static uint16_t enqueue(void *queue, struct rte_crypto_op **operations, uint16_t count)
{
    uint16_t taken = real.enqueue_burst(queue, operations, RTE_MIN(count, DEPTH - running));
    running += taken;
    nic.panel->queued |= taken < count;
    return taken;
}

static uint16_t dequeue(void *queue, struct rte_crypto_op **operations, uint16_t count)
{
    if (nic.panel->is_stalled || ++polls % POLLS_FOR_A_RESULT != 0) {
        return 0;
    }
    uint16_t done = real.dequeue_burst(queue, operations, RTE_MIN(count, 1));
    running -= done;
    return done;
}

int rte_cryptodev_start(uint8_t dev_id)
{
    int status = REAL(rte_cryptodev_start)(dev_id);
    if (status == 0 && map_panel()) {
        real = rte_crypto_fp_ops[dev_id];
        rte_crypto_fp_ops[dev_id].enqueue_burst = enqueue;
        rte_crypto_fp_ops[dev_id].dequeue_burst = dequeue;
    }
    return status;
}
