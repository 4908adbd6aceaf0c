/* Lets a memif port outlast its peer, and come back after a crash.
 *
 * When the peer goes, net_memif marks the port as down, unregisters its handler and unmaps the rings. It does so on
 * DPDK's interrupt thread, with no regard for a burst that began before the mark. The executable exports the function
 * that unregisters, which the driver finds first, and which waits for such bursts. */
#include "shim.h"

#include <dlfcn.h>
#include <errno.h>
#include <rte_ethdev.h>
#include <rte_interrupts.h>
#include <rte_lcore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum { PAUSE_MICROSECONDS = 50 };

bool esp_is_memif[RTE_MAX_ETHPORTS];

/* For each of DPDK's threads, and one for any other. Odd while it is in the driver. */
static struct {
    _Alignas(RTE_CACHE_LINE_SIZE) atomic_uint steps;
} threads[RTE_MAX_LCORE + 1];

static void step(void)
{
    atomic_fetch_add(&threads[RTE_MIN(rte_lcore_id(), (unsigned)RTE_MAX_LCORE)].steps, 1);
}

int esp_memif_receive(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count)
{
    step();
    int received = rte_eth_rx_burst(port, queue, frames, count);
    step();
    return received;
}

int esp_memif_transmit(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count)
{
    step();
    int sent = rte_eth_tx_burst(port, queue, frames, count);
    step();
    return sent;
}

int rte_intr_callback_unregister(const struct rte_intr_handle *intr_handle, rte_intr_callback_fn cb, void *cb_arg)
{
    /* A burst that is not seen below sees the mark. */
    atomic_thread_fence(memory_order_seq_cst);
    for (size_t i = 0; i < RTE_DIM(threads); i++) {
        unsigned seen = atomic_load(&threads[i].steps);
        while (seen % 2 == 1 && atomic_load(&threads[i].steps) == seen) {
            usleep(PAUSE_MICROSECONDS);
        }
    }
    typeof(rte_intr_callback_unregister) *unregister = dlsym(RTLD_NEXT, "rte_intr_callback_unregister");
    return unregister(intr_handle, cb, cb_arg);
}

/* The driver will not listen where a file is. Anything but a socket on which nobody listens is left alone. */
void esp_memif_remove_stale_socket(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct stat file;
    if (snprintf(address.sun_path, sizeof address.sun_path, "%s", path) >= (int)sizeof address.sun_path ||
        lstat(path, &file) != 0 || !S_ISSOCK(file.st_mode)) {
        return;
    }
    int probe = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (probe < 0) {
        return;
    }
    if (connect(probe, (struct sockaddr *)&address, sizeof address) != 0 && errno == ECONNREFUSED) {
        (void)unlink(path);
    }
    close(probe);
}
