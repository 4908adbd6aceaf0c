# Linters and test suites, and one tally of them all. A failure is counted and the run goes on.

$Tally = @{ Passed = 0; Failed = 0; Skipped = 0; Lines = @(); Failures = @() }
$Reports = 'artifacts/test-results'

function Add-SummaryLine([string] $Name, [bool] $IsGood, [double] $Seconds) {
    $Tally.Lines += '{0,-7}{1,-28}{2,5:0} s' -f ($IsGood ? 'ok' : 'FAILED'), $Name, $Seconds
}

function Add-Failure([string] $Name, [string] $Cause) {
    $Tally.Failures += "FAILED ${Name}: $($Cause -replace '\s+', ' ' -replace '(?<=^.{300}).+', '...')"
}

# Runs one part of the whole and times it. A part that throws counts as one failure.
function Invoke-Stage([string] $Name, [scriptblock] $Body) {
    $failedBefore, $clock = $Tally.Failed, [Diagnostics.Stopwatch]::StartNew()
    try { & $Body }
    catch {
        Write-Host "${Name}: $($_.Exception.Message)" -ForegroundColor Red
        Add-Failure $Name $_.Exception.Message
        $Tally.Failed++
    }
    Add-SummaryLine $Name ($Tally.Failed -eq $failedBefore) $clock.Elapsed.TotalSeconds
}

function New-Linter([string] $Name, [string[]] $Command) {
    @{ Name = $Name; Command = $Command }
}

function Get-Linters {
    $scripts = @('build.sh', '.ci/run') + @(Get-ChildItem -Directory -Exclude artifacts |
        Get-ChildItem -Recurse -Filter *.sh | Resolve-Path -Relative)

    New-Linter 'dotnet format' 'dotnet', 'format', 'esp.slnx', '--verify-no-changes', '--no-restore'
    foreach ($folder in @(Get-NativeFolders) + 'bench/wire', 'bench/pktgen', 'tests/standin', 'strongswan') {
        New-Linter "clang-tidy $folder" 'make', '--silent', '-C', $folder, 'lint'
    }
    New-Linter 'shellcheck' (@('shellcheck') + $scripts)
    New-Linter 'flake8' $Python, '-m', 'flake8'
    New-Linter 'mypy' $Python, '-m', 'mypy'
    Get-FpgaLinters
}

# The tests spend most of their time waiting, so the linters run beside them, on what CPU time is left.
function Start-Linters([hashtable[]] $Linters) {
    Start-ThreadJob {
        foreach ($linter in $using:Linters) {
            $clock, $command = [Diagnostics.Stopwatch]::StartNew(), $linter.Command
            $output = nice -n 19 @command 2>&1 | Out-String
            $linter + @{ Output = $output; Code = $LASTEXITCODE; Seconds = $clock.Elapsed.TotalSeconds }
        }
    }
}

function Complete-Linters($Job) {
    Receive-Job $Job -Wait -AutoRemoveJob | ForEach-Object {
        Write-Step $_.Name
        Write-Host $_.Output -NoNewline
        $Tally[$_.Code -eq 0 ? 'Passed' : 'Failed']++
        if ($_.Code -ne 0) { Add-Failure $_.Name $_.Output }
        Add-SummaryLine $_.Name ($_.Code -eq 0) $_.Seconds
    }
}

# Builds the test programs, and the benchmarks too, since nothing else would show that they still compile.
function Build-Solution {
    Write-Step 'Compiling the tests'
    # A project that the solution lacks would escape this and dotnet format.
    $listed = (Select-Xml -Path esp.slnx -XPath '//Project/@Path').Node.Value
    $absent = (Get-Item */*/*.csproj | Resolve-Path -Relative) -replace '^\./' | Where-Object { $_ -notin $listed }
    if ($absent) { throw "esp.slnx does not list $absent" }
    Invoke-Program 'dotnet', 'build', 'esp.slnx', '-c', 'Release', '-v', 'quiet'
}

# Runs a test program that writes a JUnit report, and adds the report to the tally.
function Invoke-Suite([string[]] $Command, [string] $Report) {
    New-Item -ItemType Directory $Reports -Force | Out-Null
    Remove-Item $Report -Force -ErrorAction Ignore
    $code = Get-ExitCode $Command
    if (-not (Test-Path $Report)) { throw "it ended with exit code $code and left no report" }

    $passed, $failed, $skipped = 'not(failure or error or skipped)', 'failure or error', 'skipped' |
        ForEach-Object { @(Select-Xml -Path $Report -XPath "//testcase[$_]").Count }
    if ($skipped -and $env:CI -eq 'true') {
        Write-Host "$skipped skipped, and with CI=true a skip is a failure" -ForegroundColor Red
        $failed, $skipped = ($failed + $skipped), 0
    }
    foreach ($fault in (Select-Xml -Path $Report -XPath '//testcase/failure | //testcase/error')) {
        Add-Failure $fault.Node.ParentNode.GetAttribute('name') $fault.Node.GetAttribute('message')
    }
    $Tally.Passed += $passed
    $Tally.Failed += $failed
    $Tally.Skipped += $skipped
    if ($code -ne 0 -and -not $failed) { throw "it ended with exit code $code" }
}

function Invoke-UnitTests([string[]] $Arguments) {
    foreach ($project in (Get-Item tests/*.Tests).Name) {
        Write-Step $project
        Invoke-Stage $project {
            $program, $report = "artifacts/dotnet/bin/$project/release/$project.dll", "$Reports/$project.xml"
            Invoke-Suite (@('dotnet', $program, '-noLogo', '-noColor', '-result-junit', $report) + $Arguments) $report
        }
    }
}

function Invoke-LabTests([string[]] $Arguments) {
    Write-Step 'Network lab'
    Invoke-Stage 'Linux guest image' {
        # Made here and not by the tests, so that artifacts/ holds no folder of root's.
        if (-not (Test-Path artifacts/guest/packages)) { Update-PackageLists }
        Invoke-Program $Python, '-m', 'lab.guest.image'
    }
    Invoke-Stage 'tests/lab' {
        Invoke-Program 'make', '--silent', '-C', 'tests/standin'
        $report = "$Reports/lab.xml"
        # Tests mostly wait, so three files run at once even on two cores.
        if (-not $Arguments) { $Arguments = '--numprocesses=3', '--dist=loadfile' }
        # A shell's background job ignores SIGINT, and so would every program that a test interrupts.
        $pytest = @('env', '--default-signal=INT', $Python, '-B', '-m', 'pytest', "--junitxml=$report") + $Arguments
        Invoke-Suite (Get-RootCommand 'make network namespaces' $pytest) $report
    }
}

# Returns the exit code of the whole run.
function Write-Summary {
    Write-Step 'Summary'
    $Tally.Lines + $Tally.Failures | Write-Host
    Write-Host "$($Tally.Passed) passed, $($Tally.Failed) failed, $($Tally.Skipped) skipped"
    $Tally.Failed -or -not $Tally.Passed ? 1 : 0
}
