# The plugin for strongSwan, and the charon that the lab runs. The gateway itself needs neither.

$IkeFolder = 'artifacts/strongswan'

# Runs a block with an empty folder that is gone afterwards.
function Use-IkeScratch([scriptblock] $Body) {
    $scratch = "$PWD/$IkeFolder/scratch"
    Invoke-Program 'rm', '-rf', $scratch
    New-Item -ItemType Directory "$scratch/lists/partial" | Out-Null
    try { & $Body $scratch }
    finally { Invoke-Program 'rm', '-rf', $scratch }
}

# The machine's own mirror of Debian 12's main archive.
function Get-DebianMirror {
    $find = { apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Codename: bookworm' 'Component: main' }
    if (-not (& $find)) { Update-PackageLists }
    $mirror = & $find | Select-Object -First 1
    if (-not $mirror) { throw "apt's sources do not include Debian 12 (bookworm main)" }
    $mirror
}

# Debian ships strongSwan's headers only in the source package. apt gets lists of its own, so the machine's stay.
function Get-StrongSwanHeaders {
    if (Test-Path "$IkeFolder/headers") { return }
    Write-Step "Fetching strongSwan's headers"
    Use-IkeScratch {
        param($scratch)
        Set-Content "$scratch/sources.list" (
            "deb-src [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $(Get-DebianMirror) bookworm main")
        $apt = 'env', "--chdir=$scratch", 'apt-get', '-qq', '-o', "Dir::Etc::SourceList=$scratch/sources.list",
            '-o', 'Dir::Etc::SourceParts=-', '-o', "Dir::State::Lists=$scratch/lists", '-o', "Dir::Cache=$scratch",
            '-o', 'Acquire::Retries=3', '-o', "APT::Sandbox::User=$([Environment]::UserName)"
        Invoke-Program ($apt + 'update')
        Invoke-Program ($apt + 'source', '--download-only', 'strongswan')
        Invoke-Program 'dpkg-source', '-q', '--no-check', '--extract', (Get-Item "$scratch/*.dsc").FullName,
            "$scratch/source"
        Invoke-Program 'find', "$scratch/source/src", '-type', 'f', '!', '-name', '*.h', '-delete'
        Move-Item "$scratch/source/src" "$IkeFolder/headers"
    }
}

# Neither is installed, because each brings a service: charon is unpacked, and charon-systemd is for a container.
function Get-Charon {
    if (Test-Path "$IkeFolder/charon") { return }
    Write-Step 'Fetching charon'
    Update-PackageLists
    Use-IkeScratch {
        param($scratch)
        Invoke-Program 'env', "--chdir=$scratch", 'apt-get', '-qq', '-o', 'Acquire::Retries=3',
            '-o', "APT::Sandbox::User=$([Environment]::UserName)", 'download', 'strongswan-charon', 'charon-systemd'
        Move-Item -Force "$scratch/charon-systemd_*.deb" "$IkeFolder/charon-systemd.deb"
        Invoke-Program 'dpkg-deb', '--extract', (Get-Item "$scratch/strongswan-charon_*.deb").FullName, "$scratch/files"
        Move-Item "$scratch/files/usr/lib/ipsec/charon" $IkeFolder
    }
}

# Leaves artifacts/strongswan/libstrongswan-kernel-esp.so.
function Build-IkePlugin {
    Get-StrongSwanHeaders
    Invoke-Program 'make', '--silent', '-C', 'strongswan'
}

function Build-IkeLab {
    Build-IkePlugin
    Get-Charon
}

function Build-IkePackage {
    Build-IkePlugin
    Write-Step 'Packaging esp-strongswan'
    Remove-Item "$PackageFolder/esp-strongswan_*" -Force -ErrorAction Ignore
    $root = New-PackageRoot esp-strongswan
    $plugin = "$root/usr/lib/ipsec/plugins/libstrongswan-kernel-esp.so"
    Add-PackageFile "$IkeFolder/libstrongswan-kernel-esp.so" $plugin
    Invoke-Program 'strip', '--strip-unneeded', '--remove-section=.comment', $plugin
    Add-PackageFile strongswan/kernel-esp.conf "$root/etc/strongswan.d/charon/kernel-esp.conf"
    Add-PackageDocuments $root esp-strongswan (Get-Content strongswan/debian/copyright -Raw)
    New-DebianPackage $root esp-strongswan strongswan/debian
}
