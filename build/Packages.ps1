# The Debian 12 packages that each task needs.

$demoPackages = 'python3', 'iproute2', 'ethtool', 'iputils-ping', 'iperf3', 'tcpdump'
$packagingPackages = 'dpkg-dev', 'binutils'
$pluginPackages = 'dpkg-dev', 'bzip2', 'libjansson-dev'
$etcdPackages = 'etcd-server', 'etcd-client', 'openssl'
$Packages = @{
    build = 'make', 'gcc', 'clang', 'pkg-config', 'zlib1g-dev', 'libipsec-mb-dev', 'libdpdk-dev', 'dpdk',
        'librte-net-af-packet23', 'librte-net-memif23', 'librte-net-null23', 'librte-net-ring23', 'librte-net-tap23',
        'librte-crypto-ipsec-mb23', 'librte-crypto-openssl23', 'librte-net-af-xdp23'
    package = $packagingPackages
    demo  = $demoPackages
    load  = 'python3', 'iproute2', 'python3-cryptography', 'dpdk-dev'
    groups = $demoPackages
    failover = $etcdPackages
    lint  = 'libssl-dev', 'clang-tidy', 'shellcheck', 'python3-flake8', 'python3-mypy', 'python3-cryptography'
    unit  = 'spin', 'openssl', 'curl', 'gpg', 'gpg-agent'
    lab   = $demoPackages + 'dpdk-dev', 'python3-pytest', 'python3-scapy', 'tshark', 'nftables', 'qemu-system-x86',
        'python3-cryptography' + $packagingPackages + 'lintian', 'systemd', 'adduser', 'man-db', 'procps', 'git',
        'curl', 'openssl', 'zsh', 'fish', 'tmux', 'prometheus', 'chromium', 'python3-yaml', 'python3-jsonschema',
        'python3-pytest-xdist', 'ffmpeg', 'libfaketime' + $etcdPackages
    wire  = 'dpdk-doc', 'libssl-dev', 'python3-cryptography'
    fpga  = 'verilator', 'libssl-dev'
    plugin = $pluginPackages
    # None of these has a service.
    ike   = $pluginPackages + 'strongswan-libcharon', 'strongswan-swanctl', 'libstrongswan-standard-plugins',
        'libcharon-extra-plugins'
    synth = 'yosys', 'python3'
    fuzz  = @('afl++')
}

function Invoke-Apt([string] $Purpose, [string[]] $Arguments) {
    # The last two variables keep a package's scripts from starting its service, under systemd and under SysV init.
    $apt = 'env', 'DEBIAN_FRONTEND=noninteractive', 'SYSTEMD_OFFLINE=1', 'RUNLEVEL=1',
        'apt-get', '-qq', '-o', 'DPkg::Lock::Timeout=300', '-o', 'Dpkg::Use-Pty=0'
    Invoke-Program (Get-RootCommand $Purpose ($apt + $Arguments))
}

function Update-PackageLists {
    Invoke-Apt 'update the package lists' 'update'
}

function Install-Packages([string[]] $Sets) {
    if (-not (Get-Command dpkg-query -ErrorAction Ignore)) { throw 'the tasks need Debian 12: dpkg-query is absent' }
    $installed = (dpkg-query --show --showformat '${db:Status-Status} ${Package}\n') -match '^installed ' -replace '.* '
    $missing = @($Sets | ForEach-Object { $Packages[$_] } | Where-Object { $_ -notin $installed } | Sort-Object -Unique)
    if (-not $missing) { return }

    Write-Step "Installing Debian packages: $missing"
    Update-PackageLists
    Invoke-Apt 'install them' (@('install', '--yes', '--no-install-recommends') + $missing)

    # The tests run their own copies. These would otherwise start with the next boot.
    $services = @($missing -match '^(etcd-server|prometheus)$' -replace '-server')
    if ($services -and (Get-Command systemctl -ErrorAction Ignore)) {
        Invoke-Program (Get-RootCommand 'disable their services' (@('systemctl', 'disable', '--quiet') + $services))
    }
}
