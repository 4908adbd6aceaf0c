OUT ?= ../artifacts/fpga
CXX := clang++

PACKAGES := rtl/esp_pkg.sv rtl/esp_math_pkg.sv
RTL := $(PACKAGES) $(filter-out $(PACKAGES),$(wildcard rtl/*.sv))
VERILATOR := verilator -Wall --top-module esp_core
RUNTIME := $(shell verilator --getenv VERILATOR_ROOT)/include
MODEL := $(OUT)/model

# Others' headers count as the system's, so that the warnings below judge only this code.
DPDK = $(subst -I,-isystem ,$(shell pkg-config --cflags libdpdk))
INCLUDES := -I. -isystem $(MODEL) -isystem $(RUNTIME) -isystem $(RUNTIME)/vltstd
FLAGS := -std=c++17 -O1 -Wall -Wextra -Wshadow -Werror $(INCLUDES)
SOURCES := $(wildcard sim/*.cpp bench/*.cpp card/*.cpp)
objects = $(patsubst %.cpp,$(OUT)/%.o,$(wildcard $(1)/*.cpp))

.PHONY: all bench card lint lint-rtl lint-cpp synth
.DELETE_ON_ERROR:
all: bench card
bench: $(OUT)/esp-fpga-bench
card: $(OUT)/esp-fpga-card

# Registers and RAM start with random contents, so that a missing reset shows.
$(MODEL)/Vesp_core.h: $(RTL) Makefile
	rm -rf $(MODEL)
	@mkdir -p $(MODEL)
	$(VERILATOR) --cc --Mdir $(MODEL) --x-initial unique --x-assign 0 --output-split 0 --output-split-cfuncs 1000 $(RTL)

# Two translation units, because each pays seconds for Verilator's headers.
$(MODEL)/fast.o: $(MODEL)/Vesp_core.h
	cat $$(ls $(MODEL)/V*.cpp | grep -v 'Slow\|Syms') | $(CXX) -std=c++17 -O1 -w $(INCLUDES) -x c++ -c - -o $@

$(MODEL)/slow.o: $(MODEL)/Vesp_core.h
	cat $(MODEL)/V*Slow.cpp $(MODEL)/V*Syms.cpp $(RUNTIME)/verilated.cpp $(RUNTIME)/verilated_threads.cpp \
		| $(CXX) -std=c++17 -O0 -w $(INCLUDES) -x c++ -c - -o $@

$(OUT)/sim/core.o sim/core.tidy: $(MODEL)/Vesp_core.h
$(OUT)/card/port.o card/port.tidy: FLAGS += $(DPDK)
$(OUT)/%.o: %.cpp $(wildcard */*.h)
	@mkdir -p $(@D)
	$(CXX) $(FLAGS) -c $< -o $@

$(OUT)/esp-fpga-bench: $(call objects,bench) $(call objects,sim) $(MODEL)/fast.o $(MODEL)/slow.o
	$(CXX) $^ -lcrypto -latomic -pthread -o $@

# The card's packet sockets need what the gateway's do, if fragments are to pass.
$(OUT)/fragments.o: ../native/dpdk/fragments.c
	@mkdir -p $(@D)
	$(CC) -O2 -c $< -o $@

$(OUT)/esp-fpga-card: $(call objects,card) $(call objects,sim) $(MODEL)/fast.o $(MODEL)/slow.o $(OUT)/fragments.o
	$(CXX) $^ -Wl,--version-script=../native/dpdk/exports.map $(shell pkg-config --libs libdpdk) -latomic -pthread -o $@

lint: lint-rtl lint-cpp
lint-rtl:
	$(VERILATOR) --lint-only $(RTL)
lint-cpp: $(SOURCES:.cpp=.tidy)
# At full depth, the analyser spends minutes inside the standard library.
%.tidy: %.cpp
	clang-tidy --quiet $< -- $(FLAGS) -Xclang -analyzer-config -Xclang mode=shallow,max-nodes=10000

$(OUT)/netlist.json: $(RTL) synth/synth.ys
	@mkdir -p $(@D)
	yosys -q -q -l $(OUT)/yosys.log -p 'read_verilog -sv -noautowire -defer $(RTL); script synth/synth.ys; write_json $@'

synth: $(OUT)/netlist.json
	/usr/bin/python3 synth/report.py $<
