# Running other programs.

# Debian's python3-* packages serve this interpreter, whichever one is first on the PATH.
$Python = '/usr/bin/python3'

# No compiler or MSBuild server may outlive a task.
$env:MSBUILDDISABLENODEREUSE = '1'
$env:DOTNET_CLI_USE_MSBUILD_SERVER = '0'
# The compiler's is this task's own, so that stopping it leaves an editor's alone.
$env:UseSharedCompilation = 'true'
$env:SharedCompilationId = "esp-build-$PID"

function Stop-CompilerServer {
    if (-not (Test-Path "/tmp/$env:SharedCompilationId")) { return }
    $sdk = dotnet msbuild src/Esp.Model -getProperty:MSBuildExtensionsPath
    dotnet exec "$sdk/Roslyn/bincore/VBCSCompiler.dll" -shutdown "-pipename:$env:SharedCompilationId" | Out-Null
}

function Write-Step([string] $Text) {
    Write-Host "==> $Text" -ForegroundColor Cyan
}

# PowerShell's own call operator would expand wildcards in the arguments, and after Ctrl-C would not let the program
# finish cleaning up.
function Get-ExitCode([string[]] $Command) {
    $start = [Diagnostics.ProcessStartInfo]::new($Command[0], [string[]] @($Command | Select-Object -Skip 1))
    $start.WorkingDirectory = $PWD.Path
    $process = [Diagnostics.Process]::Start($start)
    $process.WaitForExit()
    $process.ExitCode
}

function Invoke-Program([string[]] $Command) {
    $code = Get-ExitCode $Command
    if ($code -ne 0) { throw "exit code $code from: $Command" }
}

function Get-RootCommand([string] $Purpose, [string[]] $Command) {
    if ([Environment]::IsPrivilegedProcess) { return $Command }
    if (-not (Get-Command sudo -ErrorAction Ignore)) { throw "only root can $Purpose, and sudo is not installed" }
    Write-Host "Using sudo to $Purpose."
    @('sudo') + $Command
}
