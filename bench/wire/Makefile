OUT ?= ../../artifacts/bench
DPDK := $(subst -I,-isystem ,$(shell pkg-config --cflags libdpdk))
FLAGS := -std=gnu11 -D_GNU_SOURCE -O3 -g -fPIC -Wall -Wextra -Werror $(DPDK)
SOURCES := $(wildcard *.c)

.PHONY: all lint
all: $(OUT)/wire.so

$(OUT)/wire.so: $(SOURCES) wire.h Makefile
	@mkdir -p $(@D)
	gcc $(FLAGS) -march=native -shared $(SOURCES) -o $@ -lrte_ethdev -lrte_mbuf -lrte_mempool -lrte_eal -lcrypto

# Overriding DPDK's functions means taking their parameters as they are.
lint:
	clang-tidy --quiet --config-file=../../native/.clang-tidy \
	    --checks=-readability-inconsistent-declaration-parameter-name $(SOURCES) -- $(FLAGS)
