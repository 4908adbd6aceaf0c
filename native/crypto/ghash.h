// GHASH in every lane of a vector, on byte-reversed blocks (RFC 8452 appendix A). The including file defines vec.
#pragma once

// A sum of 256-bit products that is not yet reduced.
struct products {
    vec low;
    vec middle;
    vec high;
};

INLINE vec reverse_bytes(vec blocks)
{
    return shuffle_bytes(blocks, broadcast(_mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)));
}

INLINE void multiply_add(struct products *sum, vec a, vec b)
{
    sum->low ^= CLMUL(a, b, 0x00);
    sum->middle = xor3(sum->middle, CLMUL(a, b, 0x01), CLMUL(a, b, 0x10));
    sum->high ^= CLMUL(a, b, 0x11);
}

// Montgomery reduction, 64 bits at a time.
INLINE vec reduce(struct products sum)
{
    const vec polynomial = broadcast((__m128i)(__v2du){0xc200000000000000, 0xc200000000000000});
    vec middle = xor3(sum.middle, swap_halves(sum.low), CLMUL(sum.low, polynomial, 0x00));
    return xor3(sum.high, swap_halves(middle), CLMUL(middle, polynomial, 0x00));
}

// Adds two products with six multiplications in place of eight. `power_halves` is add_halves of the two powers.
INLINE void karatsuba_add(struct products *sum, const vec *blocks, const vec *powers, vec power_halves)
{
    vec halves = add_halves(blocks[0], blocks[1]);
    sum->low ^= CLMUL(blocks[0], powers[0], 0x00) ^ CLMUL(blocks[1], powers[1], 0x00);
    sum->high ^= CLMUL(blocks[0], powers[0], 0x11) ^ CLMUL(blocks[1], powers[1], 0x11);
    sum->middle ^= CLMUL(halves, power_halves, 0x00) ^ CLMUL(halves, power_halves, 0x11);
}

INLINE vec karatsuba_reduce(struct products sum)
{
    sum.middle = xor3(sum.middle, sum.low, sum.high);
    return reduce(sum);
}
