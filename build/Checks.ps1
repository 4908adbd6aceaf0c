# Linters and test suites, and one tally of them all. A failure is counted and the run goes on.

$Tally = @{ Passed = 0; Failed = 0; Skipped = 0; Lines = @(); Failures = @() }
$Reports = 'artifacts/test-results'

# Runs one part of the whole and times it. A part that throws counts as one failure.
function Invoke-Stage([string] $Name, [scriptblock] $Body) {
    $failedBefore, $clock = $Tally.Failed, [Diagnostics.Stopwatch]::StartNew()
    try { & $Body }
    catch {
        Write-Host "${Name}: $($_.Exception.Message)" -ForegroundColor Red
        $Tally.Failed++
    }
    $verdict = $Tally.Failed -eq $failedBefore ? 'ok' : 'FAILED'
    $Tally.Lines += '{0,-7}{1,-28}{2,5:0} s' -f $verdict, $Name, $clock.Elapsed.TotalSeconds
}

function Invoke-Linter([string] $Name, [string[]] $Command) {
    Write-Step $Name
    Invoke-Stage $Name {
        Invoke-Program $Command
        $Tally.Passed++
    }
}

function Invoke-Linters {
    $scripts = @('build.sh', '.ci/run') + @(Get-ChildItem -Directory -Exclude artifacts |
        Get-ChildItem -Recurse -Filter *.sh | Resolve-Path -Relative)

    Invoke-Linter 'dotnet format' 'dotnet', 'format', 'esp.slnx', '--verify-no-changes'
    foreach ($folder in @(Get-NativeFolders) + 'bench/wire', 'bench/pktgen', 'tests/standin') {
        Invoke-Linter "clang-tidy $folder" 'make', '--silent', '-C', $folder, 'lint'
    }
    # No test builds the benchmarks, so nothing else would show that they still compile.
    Invoke-Linter 'Esp.Benchmarks' 'dotnet', 'build', 'bench/Esp.Benchmarks', '-c', 'Release', '-v', 'quiet'
    Invoke-Linter 'shellcheck' (@('shellcheck') + $scripts)
    Invoke-Linter 'flake8' $Python, '-m', 'flake8'
    Invoke-Linter 'mypy' $Python, '-m', 'mypy'

    # A project that the solution lacks would escape dotnet format.
    Invoke-Stage 'esp.slnx' {
        $listed = (Select-Xml -Path esp.slnx -XPath '//Project/@Path').Node.Value
        $absent = (Get-Item */*/*.csproj | Resolve-Path -Relative) -replace '^\./' | Where-Object { $_ -notin $listed }
        if ($absent) { throw "it does not list $absent" }
        $Tally.Passed++
    }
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
        $cause = $fault.Node.GetAttribute('message') -replace '\s+', ' ' -replace '(?<=^.{300}).+', '...'
        $Tally.Failures += "FAILED $($fault.Node.ParentNode.GetAttribute('name')): $cause"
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
            Invoke-Program 'dotnet', 'build', "tests/$project", '-c', 'Release', '-v', 'quiet'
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
        $pytest = @($Python, '-B', '-m', 'pytest', "--junitxml=$report") + $Arguments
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
