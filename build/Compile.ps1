# From the sources to artifacts/bin.

function Get-NativeFolders {
    Get-Item native/*/Makefile | ForEach-Object { "native/$($_.Directory.Name)" }
}

# Changes whenever one of the files is edited, added or removed, or the SDK changes.
function Get-FileStamp([IO.FileInfo[]] $Files) {
    ($Files | ForEach-Object { "$($_.FullName) $($_.LastWriteTimeUtc.Ticks)" }) + (dotnet --version) -join "`n"
}

function Get-SourceStamp {
    $sources = Get-ChildItem src, native, build/Compile.ps1, artifacts/native -Recurse -File
    Get-FileStamp ($sources + (Get-Item *.props, global.json))
}

function Publish-Project([string] $Project, [string] $Output, [string[]] $Options) {
    # The analyzers take longer than the compiler, and run when the tests are built.
    $Options += '-p:RunAnalyzers=false'
    Invoke-Program (@('dotnet', 'publish', $Project, '-c', 'Release', '-o', $Output, '-v', 'quiet') + $Options)
}

function Publish-ControlPlane {
    Write-Step 'Compiling esp'
    # sudo drops DOTNET_ROOT, so the program finds a runtime in a private place through a link beside it.
    $runtime = Resolve-Path "$([Runtime.InteropServices.RuntimeEnvironment]::GetRuntimeDirectory())/../../.."
    Invoke-Program 'ln', '-sfn', $runtime.Path, 'artifacts/runtime'
    Publish-Project src/Esp.Control artifacts/bin '-p:AppHostRelativeDotNet=../runtime',
        '-p:AppHostDotNetSearch="AppRelative;EnvironmentVariable;Global"'
}

function Publish-Dataplane([string] $Name, [string[]] $Options) {
    Write-Step "Compiling $Name"
    # Each variant keeps its own native objects, so that building one does not make the other stale.
    $folder = "$PWD/artifacts/aot/$Name"
    Publish-Project src/Esp.Dataplane "$folder/publish" (
        $Options + "-p:NativeIntermediateOutputPath=$folder/obj/", "-p:NativeOutputPath=$folder/bin/")
    # install replaces the file, which works while a gateway runs from it; writing into it would not.
    Invoke-Program 'install', "$folder/publish/esp-dataplane", "artifacts/bin/$Name"
}

function Build-Gateway {
    foreach ($folder in Get-NativeFolders) {
        Invoke-Program 'make', '--silent', "-j$([Environment]::ProcessorCount)", '-C', $folder
    }

    # Three publishes take many seconds only to find that they have nothing to do.
    $stamp, $stampFile = (Get-SourceStamp), 'artifacts/bin/.sources'
    if ((Test-Path $stampFile) -and (Get-Content $stampFile -Raw) -ceq $stamp) {
        Write-Step 'artifacts/bin/esp is up to date'
        return
    }
    Remove-Item $stampFile -Force -ErrorAction Ignore
    Publish-ControlPlane
    Publish-Dataplane esp-dataplane @()
    Publish-Dataplane esp-dataplane-v2 '-p:Cpu=v2'
    Set-Content $stampFile $stamp -NoNewline
    Write-Step 'Built artifacts/bin/esp'
}
