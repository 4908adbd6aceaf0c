#!/bin/bash
# For a third of the time, runs the generated leak test from a new seed, or from ESP_SEED. Then AFL++ fuzzes the packet
# path for half of the time, and the capture reader for the rest. Inputs that crash or hang stay in the work folder, and
# the exit code is then 1.
set -euo pipefail
cd "$(dirname "$0")/../.."

if [[ ! ${1-} =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: $0 MINUTES" >&2
    exit 2
fi
minutes=$1
work=${ESP_FUZZ_FOLDER:-$PWD/artifacts/fuzz}

# Only the copy is instrumented, so the other can replay a finding.
rm -rf "$work/plain" "$work/instrumented"
dotnet build tests/Esp.Fuzz -c Release -v quiet -o "$work/plain" -p:ArtifactsPath="$work/build"
cp -r "$work/plain" "$work/instrumented"
dotnet tool restore > /dev/null
export DOTNET_ROLL_FORWARD=Major
dotnet sharpfuzz "$work/instrumented/Esp.Core.dll"
dotnet sharpfuzz "$work/instrumented/esp.dll" Esp.Control.Capture Esp.Control.Pcap Esp.Control.LinkLayer

export AFL_SKIP_BIN_CHECK=1 AFL_SKIP_CPUFREQ=1 AFL_NO_AFFINITY=1 AFL_NO_UI=1 AFL_FAST_CAL=1 AFL_MAP_SIZE=65536
export AFL_I_DONT_CARE_ABOUT_MISSING_CRASHES=1 AFL_FORKSRV_INIT_TMOUT=60000

# Prints a line of results; fails if there are findings.
fuzz() {
    local target=$1 seconds=$2 out findings
    out=$work/$target-$(date +%s)
    dotnet "$work/plain/Esp.Fuzz.dll" seed "$target" "$work/$target-seeds" || return

    # AFL++ passes over a seed that fails, so they are tried first.
    dotnet "$work/plain/Esp.Fuzz.dll" replay "$target" "$work/$target-seeds"/* || return
    echo "Fuzzing $target for $seconds seconds; the log is $out.log"
    if ! nice -n 19 afl-fuzz -i "$work/$target-seeds" -o "$out" -V "$seconds" -t 30000 -G 8192 -- \
        dotnet "$work/instrumented/Esp.Fuzz.dll" fuzz "$target" > "$out.log" 2>&1; then
        tail "$out.log" >&2
        return 1
    fi
    awk '/^(execs_done|corpus_count|edges_found|saved_crashes|saved_hangs) / { printf "%s %s  ", $1, $3 }
        END { print "" }' "$out/default/fuzzer_stats"
    findings=$(find "$out/default/crashes" "$out/default/hangs" -name 'id:*')
    [[ -z $findings ]] && return
    printf '%s\nSee one with: dotnet %s replay %s FILE\n' "$findings" "$work/plain/Esp.Fuzz.dll" "$target"
    return 1
}

status=0
dotnet build tests/Esp.Core.Tests -c Release -v quiet -o "$work/leaks" -p:ArtifactsPath="$work/build"
ESP_SEED=${ESP_SEED:-$((RANDOM * 32768 + RANDOM))} ESP_LEAK_SECONDS=$((minutes * 20)) \
    dotnet "$work/leaks/Esp.Core.Tests.dll" -noLogo -showLiveOutput -class '*.LeakTests' || status=1
fuzz frames $((minutes * 30)) || status=1
fuzz captures $((minutes * 10)) || status=1
exit $status
