OUT ?= ../../artifacts/standin
CC := clang
DPDK := $(subst -I,-isystem ,$(shell pkg-config --cflags libdpdk))
FLAGS := -std=gnu11 -D_GNU_SOURCE -DALLOW_EXPERIMENTAL_API -O1 -g -fPIC -Wall -Wextra -Wshadow -Werror $(DPDK)
SOURCES := $(wildcard *.c)

.PHONY: all lint
all: $(OUT)/stand-in.so

$(OUT)/stand-in.so: $(SOURCES) nic.h Makefile
	@mkdir -p $(@D)
	$(CC) $(FLAGS) -shared $(SOURCES) -o $@ -lrte_security -lrte_cryptodev -lrte_ethdev -lrte_eal -lcrypto

lint: $(SOURCES:%.c=lint-%)
lint-%: %.c
	clang-tidy --quiet --config-file=../../native/.clang-tidy $< -- $(FLAGS)
