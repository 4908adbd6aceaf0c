#include "gcm_key.h"

#define BLOCKS_1(n) {0, 0, 0, (uint32_t)((n) & 0xff) << 24 | (uint32_t)((n) >> 8) << 16}
#define BLOCKS_4(n) BLOCKS_1(n), BLOCKS_1((n) + 1), BLOCKS_1((n) + 2), BLOCKS_1((n) + 3)
#define BLOCKS_16(n) BLOCKS_4(n), BLOCKS_4((n) + 4), BLOCKS_4((n) + 8), BLOCKS_4((n) + 12)
#define BLOCKS_64(n) BLOCKS_16(n), BLOCKS_16((n) + 16), BLOCKS_16((n) + 32), BLOCKS_16((n) + 48)
#define BLOCKS_256(n) BLOCKS_64(n), BLOCKS_64((n) + 64), BLOCKS_64((n) + 128), BLOCKS_64((n) + 192)
#define BLOCKS_1024(n) BLOCKS_256(n), BLOCKS_256((n) + 256), BLOCKS_256((n) + 512), BLOCKS_256((n) + 768)

const _Alignas(64) uint32_t GCM_COUNTERS[GCM_MAX_BLOCKS][4] = {
    BLOCKS_1024(1), BLOCKS_1024(1025), BLOCKS_1024(2049), BLOCKS_1024(3073), BLOCKS_4(4097),
};
