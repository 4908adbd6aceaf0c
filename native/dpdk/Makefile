OUT ?= ../../artifacts/native
OBJ := $(OUT)/obj/dpdk
CC := clang

# DPDK's headers count as the system's, so that the warnings below judge only this code.
DPDK := $(subst -I,-isystem ,$(shell pkg-config --cflags libdpdk))
FLAGS := -std=gnu11 -D_GNU_SOURCE -DALLOW_EXPERIMENTAL_API -O3 -g -fPIC -Wall -Wextra -Wshadow -Werror $(DPDK)
NAMES := $(basename $(wildcard *.c))

.PHONY: all lint
all: $(OUT)/libesp_dpdk.a

$(OBJ)/%.o: %.c $(wildcard *.h) Makefile
	@mkdir -p $(@D)
	$(CC) $(FLAGS) $(CFLAGS) -c $< -o $@

$(OUT)/libesp_dpdk.a: $(NAMES:%=$(OBJ)/%.o)
	rm -f $@
	$(AR) rcs $@ $^

lint: $(NAMES:%=lint-%)
lint-%: %.c
	clang-tidy --quiet $< -- $(FLAGS)
