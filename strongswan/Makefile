# SPDX-License-Identifier: GPL-2.0-or-later
# HEADERS is the src folder of strongSwan 5.9.8, which ./build.sh fetches.
OUT ?= ../artifacts/strongswan
HEADERS ?= $(OUT)/headers
CC := clang

# In place of strongSwan's config.h. None of these changes a struct that the plugin reads.
FOUND := STDBOOL_H ALLOCA_H SYS_PARAM_H CLOSEFROM SIGWAITINFO MEMRCHR FMEMOPEN EXPLICIT_BZERO GCC_ATOMIC_OPERATIONS
# strongSwan dictates the signatures, so many parameters go unused.
FLAGS := -std=gnu11 -O2 -fPIC -fvisibility=hidden -fstack-protector-strong -D_FORTIFY_SOURCE=2 -D_GNU_SOURCE= \
	-Wall -Wextra -Wshadow -Werror -Wno-unused-parameter -DCONFIG_H_INCLUDED $(FOUND:%=-DHAVE_%) \
	-isystem $(HEADERS)/libstrongswan -isystem $(HEADERS)/libcharon
SOURCES := $(wildcard *.c)

.PHONY: all lint
all: $(OUT)/libstrongswan-kernel-esp.so

# charon provides strongSwan's own symbols.
$(OUT)/libstrongswan-kernel-esp.so: $(SOURCES) $(wildcard *.h) Makefile
	$(CC) $(FLAGS) $(CFLAGS) -shared -Wl,-z,relro,-z,now $(SOURCES) -ljansson -o $@

lint:
	clang-tidy --quiet $(SOURCES) -- $(FLAGS)
