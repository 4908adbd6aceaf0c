/* A stand-in for a NIC with inline crypto. Preloaded, it gives one virtual port a security context that behaves as
 * DPDK 22.11's ixgbe or iavf does, by STAND_IN_MODEL. DPDK's own librte_security runs on top of it.
 *
 * Where the real driver would accept something and then go wrong in silence, this one counts a misuse. */
#ifndef NIC_H
#define NIC_H

#include <dlfcn.h>
#include <pthread.h>
#include <rte_security.h>
#include <stdbool.h>

#define REAL(function) ((typeof(&(function)))dlsym(RTLD_NEXT, #function))

enum { SLOTS = 1024 };

/* The file STAND_IN_PANEL, which lab/cards.py maps too. */
struct panel {
    /* Set by the test. */
    uint64_t is_stalled, refuses_marks, is_reset;
    /* Counted here. For a crypto device, `queued` says only that a queue pair has been full. */
    uint64_t sealed, opened, failed, queued, keys, misuses;
};

struct slot {
    bool is_used, is_matched, is_chacha, is_esn, is_udp;
    uint32_t spi;
    uint8_t key[32], salt[4], destination[16];
    int key_length, icv_length;
    rte_be16_t udp_port;
};

/* What set_pkt_metadata leaves in a buffer. */
struct metadata {
    uint16_t slot;
    uint8_t trailer_length, is_set;
    uint32_t sequence_high;
};

struct nic {
    /* Guards the slots and the rings. */
    pthread_mutex_t lock;
    volatile struct panel *panel;
    bool is_ixgbe, has_rx_offload, has_tx_offload, is_closed;
    struct slot inbound[SLOTS], outbound[SLOTS];
};

extern struct nic nic;
extern struct rte_security_ctx security_context;

bool map_panel(void);
void misuse(const char *what);
void clear_slots(void);
void seal_frame(struct rte_mbuf *buffer);
void open_frame(struct rte_mbuf *buffer, bool gives_verdict);

#endif
