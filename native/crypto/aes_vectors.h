// AES rounds over several vectors at once. The including file defines vec.
#pragma once

enum { COMMON_ROUNDS = 10 }; // the round keys before the last that every key size has

// Counter blocks on their way through AES. `count` and `half` are known at compile time.
struct states {
    vec *vectors;
    int count;
    bool half; // only the lower half of the last vector is needed
};

// Round keys that stay in registers, where there are enough, until the key changes.
struct schedule {
    vec common[COMMON_ROUNDS];
    vec last;
    const struct gcm_key *key;
};

INLINE void load_schedule(struct schedule *schedule, const struct gcm_key *key)
{
    schedule->key = key;
    UNROLLED for (int round = 0; round < COMMON_ROUNDS; round++) {
        schedule->common[round] = broadcast(key->round_keys[round]);
    }
    schedule->last = broadcast(key->round_keys[key->rounds]);
}

INLINE vec round_key(const struct schedule *schedule, int round)
{
    bool held = KEYS_IN_REGISTERS && round < COMMON_ROUNDS;
    return held ? schedule->common[round] : broadcast(schedule->key->round_keys[round]);
}

INLINE void run_round(const struct schedule *schedule, int round, struct states states)
{
    vec key = round_key(schedule, round);
    UNROLLED for (int i = 0; i < states.count; i++) {
        vec state = states.vectors[i];
        bool half = states.half && i == states.count - 1;
        states.vectors[i] = half ? aes_half_round(state, key) : aes_round(state, key);
    }
}

// The rounds after the ninth, whose number depends on the key's size.
INLINE void run_last_rounds(const struct schedule *schedule, struct states states)
{
    const struct gcm_key *key = schedule->key;
    if (key->rounds > 10) {
        run_round(schedule, 10, states);
        run_round(schedule, 11, states);
        if (key->rounds > 12) {
            run_round(schedule, 12, states);
            run_round(schedule, 13, states);
        }
    }
    vec last = KEYS_IN_REGISTERS ? schedule->last : broadcast(key->round_keys[key->rounds]);
    UNROLLED for (int i = 0; i < states.count; i++) {
        states.vectors[i] = aes_last_round(states.vectors[i], last);
    }
}
