#!/bin/sh
# Starts build.ps1, which holds the tasks. Only the .NET SDK has to be installed.
set -eu
cd "$(dirname "$0")"
# Invariant globalization lets the SDK and PowerShell start where libicu is absent.
export DOTNET_SYSTEM_GLOBALIZATION_INVARIANT=1 DOTNET_NOLOGO=1 POWERSHELL_TELEMETRY_OPTOUT=1 POWERSHELL_UPDATECHECK=Off
command -v dotnet >/dev/null || { echo "build.sh needs the .NET 10 SDK: dotnet is not on the PATH" >&2; exit 1; }
restored=$(dotnet tool restore 2>&1) || { echo "$restored" >&2; exit 1; }
exec dotnet tool run pwsh -- -NoLogo -NoProfile -NonInteractive -File build.ps1 "$@"
