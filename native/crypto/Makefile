OUT ?= ../../artifacts/native
OBJ := $(OUT)/obj/crypto
CC := clang

# Only a file named here may use more than the baseline, and its callers check the CPU first.
BASELINE := -march=x86-64-v2 -maes -mpclmul
ISA_gcm_avx512 := -march=x86-64-v4 -mvaes -mvpclmulqdq -mtune=znver3
ISA_gcm_avx2 := -march=x86-64-v3 -mvaes -mvpclmulqdq -mtune=znver3

FLAGS := -std=gnu11 -O2 -g -fPIC -fvisibility=hidden -Wall -Wextra -Wshadow -Werror $(BASELINE)
# The kernels interleave AES and GHASH by hand. The compiler's schedulers would undo that, and spill round keys.
KEEP_ORDER := -fno-slp-vectorize -mllvm -enable-misched=false -mllvm -enable-post-misched=false -mllvm -disable-post-ra
NAMES := $(basename $(wildcard *.c))
OBJECTS := $(NAMES:%=$(OBJ)/%.o)

.PHONY: all lint
all: $(OUT)/libesp_crypto.a $(OUT)/libesp_crypto.so

$(OBJ)/%.o: %.c $(wildcard *.h) Makefile
	@mkdir -p $(@D)
	$(CC) $(FLAGS) $(ISA_$*) $(if $(ISA_$*),$(KEEP_ORDER)) $(CFLAGS) -c $< -o $@

$(OUT)/libesp_crypto.a: $(OBJECTS)
	rm -f $@
	$(AR) rcs $@ $^

# Bound at load time: the lazy resolver would save vector registers, which hold keys, on the stack.
$(OUT)/libesp_crypto.so: $(OBJECTS)
	$(CC) -shared -Wl,-z,now,-z,defs $^ -lIPSec_MB -o $@

lint: $(NAMES:%=lint-%)
lint-%: %.c
	clang-tidy --quiet $< -- $(FLAGS) $(ISA_$*)
