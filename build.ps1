# Every task of the project. Start it through ./build.sh.
Set-StrictMode -Version Latest
$ErrorActionPreference = 'Stop'
Set-Location $PSScriptRoot

. ./build/Programs.ps1
. ./build/Packages.ps1
. ./build/Compile.ps1
. ./build/Package.ps1
. ./build/Checks.ps1
. ./build/Fpga.ps1
. ./build/Ike.ps1

$Usage = @'
Usage: ./build.sh TASK

  build                   Compile the gateway into artifacts/bin
  package                 Make a .deb and a tarball in artifacts/packages
  demo                    Send traffic across two gateways in network namespaces
  demo fpga               ... with one of them on the simulated FPGA card
  demo load               ... flooded by dpdk-testpmd and rekeyed, with every packet accounted for
  demo groups             ... as a multicast group that keys itself, through three rekeys
  demo ike                ... with one of them keyed by strongSwan, and strongSwan as the other
  demo failover [ROUNDS]  ... with a cluster at one end, whose active node is drained and killed
  test                    Run all linters and tests
  test lint               ... only the linters
  test unit [ARGS]        ... only the .NET tests; ARGS go to xunit
  test fpga [NAME]        ... only the FPGA core's benches
  test lab [ARGS]         ... only the network tests; ARGS go to pytest
  bench                   Run all benchmarks
  bench wire [ARGS]       ... only the comparison with DPDK's ipsec-secgw
  bench scale PART...     ... cores, tunnels, million or latency; this and the next two are not part of `bench`
  bench pktgen PROGRAM    ... RFC 2544 with your Pktgen-DPDK; --help lists the options
  bench soak [ARGS]       ... 30 minutes with rekeying, overloads and link flaps
  bench micro [ARGS]      ... only BenchmarkDotNet
  fpga [PART]             Lint, simulate and synthesize the FPGA core; PART is lint, bench, card or synth
  record                  Record this build as a release, under tests/released
  fuzz [MINUTES]          Search generated configurations for leaks, and fuzz the parsers under coverage guidance

Each task installs the Debian packages that it lacks, and builds what it needs.
'@

function Stop-WithUsage {
    [Console]::Error.WriteLine($Usage)
    exit 2
}

# The parts of a task that the user asked for: the one named, or all.
function Select-Parts([string] $Named, [string[]] $All) {
    if (-not $Named) { return $All }
    if ($Named -notin $All) { Stop-WithUsage }
    $Named
}

function Invoke-BuildTask {
    Install-Packages build
    Build-Gateway
}

function Invoke-PackageTask {
    Install-Packages build, package, plugin
    Build-Gateway
    Build-Package
    Build-IkePackage
}

function Invoke-DemoTask([string] $Part, [string[]] $Arguments) {
    if ("$Part $Arguments".Trim() -notmatch '^(|fpga|load|groups|ike|failover( [1-9]\d*)?)$') { Stop-WithUsage }
    $parts = @($Part | Where-Object { $_ })
    Install-Packages (@('build', 'demo') + $parts)
    Build-Gateway
    if ($Part -eq 'fpga') { Build-SimulatedCard }
    if ($Part -eq 'ike') { Build-IkeLab }
    if ($Arguments) { $parts += $Arguments }
    exit (Get-ExitCode (Get-RootCommand 'make network namespaces' (@($Python, '-B', '-m', 'lab.demo') + $parts)))
}

function Invoke-TestTask([string] $Part, [string[]] $Arguments) {
    $parts = @(Select-Parts $Part lint, unit, fpga, lab)
    Install-Packages (@('build', 'fpga', 'ike') + $parts)
    Invoke-Stage 'build' { Build-Gateway; Build-SimulatedCard }
    if ('lint' -in $parts -or 'unit' -in $parts) { Invoke-Stage 'test programs' { Build-Solution } }
    if ('lint' -in $parts -or 'lab' -in $parts) { Invoke-Stage 'strongSwan' { Build-IkeLab } }
    if ('lint' -in $parts) { $linting = Start-Linters (Get-Linters) }
    if ('lab' -in $parts) { Invoke-Stage 'packages' { Build-Package; Build-IkePackage } }
    if ('unit' -in $parts) { Invoke-UnitTests $Arguments }
    if ('fpga' -in $parts) { Invoke-FpgaBenches $Arguments }
    if ('lab' -in $parts) { Invoke-LabTests $Arguments }
    if ('lint' -in $parts) { Complete-Linters $linting }
    exit (Write-Summary)
}

function Invoke-BenchTask([string] $Part, [string[]] $Arguments) {
    if ($Part -in 'pktgen', 'soak') {
        Install-Packages build, load
        Build-Gateway
        $command = @($Python, '-B', '-m', "bench.$Part") + $Arguments
        exit (Get-ExitCode (Get-RootCommand 'make network namespaces' $command))
    }
    $parts = $Part -eq 'scale' ? @($Part) : @(Select-Parts $Part wire, micro)
    Install-Packages ($Part -eq 'micro' ? @('build') : @('build', 'wire'))
    Build-Gateway
    if ('scale' -in $parts) {
        Invoke-Program (@($Python, '-m', 'bench.scale', '--esp', 'artifacts/bin/esp') + $Arguments)
    }
    if ('wire' -in $parts) {
        Write-Step 'Comparing with ipsec-secgw'
        Invoke-Program (@($Python, '-m', 'bench.compare', '--esp', 'artifacts/bin/esp') + $Arguments)
    }
    if ('micro' -in $parts) {
        Write-Step 'Running BenchmarkDotNet'
        if (-not $Arguments) { $Arguments = '--filter', '*' }
        Invoke-Program (@('dotnet', 'run', '-c', 'Release', '--project', 'bench/Esp.Benchmarks', '--') + $Arguments)
    }
}

function Invoke-FuzzTask([string] $Minutes) {
    if ($Minutes -notmatch '^([1-9]\d*)?$') { Stop-WithUsage }
    Install-Packages build, fuzz
    Build-Gateway
    Invoke-Program 'tests/Esp.Fuzz/run.sh', ($Minutes ? $Minutes : '20')
}

function Invoke-RecordTask {
    Install-Packages build, demo, failover
    Build-Gateway
    exit (Get-ExitCode (Get-RootCommand 'make network namespaces' @($Python, '-B', '-m', 'lab.releases.record')))
}

$task, $part, $rest = $args
$rest = [string[]] @($rest | Where-Object { $null -ne $_ })
try {
    switch ($task) {
        'build' { Invoke-BuildTask }
        'package' { Invoke-PackageTask }
        'demo' { Invoke-DemoTask $part $rest }
        'test' { Invoke-TestTask $part $rest }
        'bench' { Invoke-BenchTask $part $rest }
        'fpga' { Invoke-FpgaTask $part $rest }
        'fuzz' { Invoke-FuzzTask $part }
        'record' { Invoke-RecordTask }
        { $_ -in 'help', '-h', '--help' } { Write-Host $Usage }
        default { Stop-WithUsage }
    }
}
catch {
    [Console]::Error.WriteLine("build.sh: $($_.Exception.Message)")
    exit 1
}
finally { Stop-CompilerServer }
