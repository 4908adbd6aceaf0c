/* ReplayWindow's Check and Commit, with one step for each access to shared memory. Blocks hold 2 numbers, not 32.
 * Each thread checks and commits any one run. Defining the name of a mutant puts one mistake in. */

#define BLOCK 2
#define LAST 7
#define THREADS 3
#ifdef RING_TOO_SMALL
#define SLOTS 1
#else
#define SLOTS 2
#endif
#define WIDTH 2

#define SLOT(n) slots[(n) / BLOCK % SLOTS]
#define LAP(n) ((n) / BLOCK / SLOTS)
#define BIT(n) (1 << ((n) % BLOCK))
#ifdef LAP_IGNORED
#define SEEN(word, n) ((word) & 3)
#else
#define SEEN(word, n) ((word) >> BLOCK == LAP(n) -> (word) & 3 : 0)
#endif
#define INSIDE(n, edge) ((edge) - (n) < WIDTH)
#define CLAIM(n) ((n) <= last && INSIDE(n, known) -> BIT(n) & ~SEEN(word, n) : 0)

byte top;
byte slots[SLOTS];

/* For the assertions only. */
bool accepted[LAST + 2];
byte highest;

inline accept(n) {
    if
    :: n <= last && (fresh & BIT(n)) -> assert(!accepted[n]); accepted[n] = true
    :: else
    fi
}

/* A number may be refused only as a copy, or as too old. */
inline settled(n) {
    assert(accepted[n] || !INSIDE(n, highest))
}

inline raise_top() {
    do
    :: known = top;
       if
       :: last <= known -> break
       :: else
       fi;
       atomic {
           if
#ifdef TOP_STORED_PLAINLY
           :: true ->
#else
           :: top != known
           :: else ->
#endif
              top = last;
              highest = (last > highest -> last : highest);
              break
           fi
       }
    od
}

proctype worker(byte first, last) {
    byte known, word, fresh;

    /* Check. A run's other number is treated alike, so one stands for both. */
    known = top;
    if
    :: first <= known -> atomic {
           if
           :: !INSIDE(first, known) || (SEEN(SLOT(first), first) & BIT(first)) -> settled(first); goto done
           :: else
           fi
       }
    :: else
    fi;

    /* Commit. */
#ifndef TOP_RAISED_LAST
    raise_top();
#endif
    do
    ::
#ifdef TOP_READ_BEFORE_SLOT
       known = top;
       word = SLOT(first);
#else
       word = SLOT(first);
       known = top;
#endif
       atomic {
           fresh = CLAIM(first) | CLAIM(first + 1);
           if
           :: fresh == 0 -> settled(first); settled(last); break
#ifndef SLOT_STORED_PLAINLY
           :: fresh != 0 && SLOT(first) != word
#endif
           :: else ->
              SLOT(first) = LAP(first) << BLOCK | SEEN(word, first) | fresh;
              accept(first);
              accept(first + 1);
              settled(first);
              settled(last);
              break
           fi
       }
    od;
#ifdef TOP_RAISED_LAST
    raise_top();
#endif
done:
    atomic { first = 0; last = 0; known = 0; word = 0; fresh = 0 }
}

/* The threads are alike, so it is enough to hand out their runs in rising order. */
init {
    byte thread, first = 1;
    atomic {
        for (thread : 1 .. THREADS) {
            do
            :: first < LAST -> first++
            :: run worker(first, first); break
            :: first % BLOCK == 0 -> run worker(first, first + 1); break
            od
        }
        first = 0
    }
}
