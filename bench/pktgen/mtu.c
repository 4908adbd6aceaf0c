/* Preloaded into Pktgen over memif. Pktgen 23.03 gives up on a port whose MTU it cannot set, and memif has none. */
#include <stdint.h>

int rte_eth_dev_set_mtu(uint16_t port, uint16_t mtu)
{
    (void)port;
    (void)mtu;
    return 0;
}
