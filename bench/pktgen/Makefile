OUT ?= ../../artifacts/bench
FLAGS := -std=gnu11 -O2 -fPIC -Wall -Wextra -Werror

.PHONY: lint
$(OUT)/mtu.so: mtu.c Makefile
	@mkdir -p $(@D)
	$(CC) $(FLAGS) -shared $< -o $@

lint:
	clang-tidy --quiet mtu.c -- $(FLAGS)
