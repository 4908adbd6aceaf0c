# The FPGA core: its linters, benches, simulated card and synthesis. fpga/Makefile does the work.

function Get-FpgaMake([string] $Target) {
    'make', '--silent', "-j$([Environment]::ProcessorCount)", '-C', 'fpga', $Target
}

# Leaves artifacts/fpga/esp-fpga-card.
function Build-SimulatedCard {
    Write-Step 'Compiling the simulated card'
    Invoke-Program (Get-FpgaMake card)
}

function Get-FpgaLinters {
    New-Linter 'verilator --lint-only' (Get-FpgaMake lint-rtl)
    New-Linter 'clang-tidy fpga' (Get-FpgaMake lint-cpp)
}

function Invoke-FpgaBenches([string[]] $Arguments) {
    Write-Step 'FPGA benches'
    Invoke-Stage 'fpga/bench' {
        Invoke-Program (Get-FpgaMake bench)
        $report = "$Reports/fpga.xml"
        Invoke-Suite (@('artifacts/fpga/esp-fpga-bench', $report) + $Arguments) $report
    }
}

function Invoke-FpgaTask([string] $Part, [string[]] $Arguments) {
    $parts = @(Select-Parts $Part lint, bench, card, synth)
    Install-Packages (@('build', 'fpga') + ($parts -eq 'lint') + ($parts -eq 'synth'))
    if ('lint' -in $parts) { Complete-Linters (Start-Linters (Get-FpgaLinters)) }
    if ('bench' -in $parts) { Invoke-FpgaBenches $Arguments }
    if ('card' -in $parts) { Invoke-Stage 'simulated card' { Build-SimulatedCard; $Tally.Passed++ } }
    if ('synth' -in $parts) { Invoke-Stage 'Yosys' { Invoke-Program (Get-FpgaMake synth); $Tally.Passed++ } }
    exit (Write-Summary)
}
