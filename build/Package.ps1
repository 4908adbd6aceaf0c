# From artifacts/bin and packaging/ to artifacts/packages. The functions up to New-DebianPackage serve any package.

$PackageFolder = 'artifacts/packages'
$Maintainer = 'The esp authors <maintainers@esp.example>'

function Get-ProductVersion {
    (Select-Xml -Path Directory.Build.props -XPath '//Version').Node.InnerText
}

# An empty folder in which to lay out a package's files.
function New-PackageRoot([string] $Name) {
    $root = "$PWD/artifacts/staging/$Name"
    Invoke-Program 'rm', '-rf', $root
    (New-Item -ItemType Directory $root).FullName
}

# Copies a file to its place under a root, with the folders that lead there.
function Add-PackageFile([string] $Source, [string] $Target, [string] $Mode = '644') {
    Invoke-Program 'install', '-D', "--mode=$Mode", $Source, $Target
}

# Copies files and folders into a folder. What does not exist is left out.
function Add-PackageFiles([string[]] $Sources, [string] $Folder) {
    $found = @($Sources | Where-Object { Test-Path $_ } | Get-Item | ForEach-Object FullName)
    if (-not $found) { return }
    New-Item -ItemType Directory $Folder -Force | Out-Null
    Invoke-Program (@('cp', '--recursive', '--dereference', "--target-directory=$Folder") + $found)
}

function Get-ElfFiles([string] $Root) {
    Get-ChildItem $Root -Recurse -File | Where-Object {
        -not $_.LinkType -and "$(Get-Content $_ -AsByteStream -TotalCount 4)" -eq '127 69 76 70'
    } | ForEach-Object FullName
}

# Debian wants a copyright file and a changelog in every package.
function Add-PackageDocuments([string] $Root, [string] $Name, [string] $Copyright) {
    $folder = (New-Item -ItemType Directory "$Root/usr/share/doc/$Name" -Force).FullName
    Set-Content "$folder/copyright" $Copyright.TrimEnd()
    $version = Get-ProductVersion
    $date = [DateTime]::UtcNow.ToString('ddd, dd MMM yyyy HH:mm:ss +0000', [cultureinfo]::InvariantCulture)
    Set-Content "$folder/changelog" "$Name ($version) bookworm; urgency=medium`n`n  * Version $version.`n",
        " -- $Maintainer  $date"
    Invoke-Program 'gzip', '-9n', "$folder/changelog"
}

# The packages of the libraries that a root's programs link to, as the value of a Depends field.
function Get-LibraryDependencies([string] $Root, [string[]] $Options) {
    # dpkg-shlibdeps expects a source package around it, and tells a package's own libraries by DEBIAN.
    $folder = New-PackageRoot shlibdeps
    New-Item -Force "$folder/debian/control" | Out-Null
    New-Item -Force -ItemType Directory "$Root/DEBIAN" | Out-Null
    Invoke-Program (@('env', "--chdir=$folder", 'dpkg-shlibdeps', '--warnings=0', '-Ofound') + $Options +
        @(Get-ElfFiles $Root) | Where-Object { $_ })
    (Get-Content "$folder/found") -replace '^shlibs:Depends='
}

# Makes artifacts/packages/NAME_VERSION_amd64.deb of a root. $Debian is a folder with `control`, and if need be with
# maintainer scripts and `lintian-overrides`. In `control`, ${version} and ${shlibs:Depends} are filled in; Version,
# Architecture, Maintainer and Installed-Size are added. All under /etc become conffiles.
function New-DebianPackage([string] $Root, [string] $Name, [string] $Debian, [string[]] $ShlibdepsOptions) {
    $version, $libraries = (Get-ProductVersion), (Get-LibraryDependencies $Root $ShlibdepsOptions)
    if (Test-Path "$Debian/lintian-overrides") {
        Add-PackageFile "$Debian/lintian-overrides" "$Root/usr/share/lintian/overrides/$Name"
    }
    $files = @(find $Root -type f -printf '%P\n' | Sort-Object)
    $conffiles = @($files -match '^etc/')
    Set-Content "$Root/DEBIAN/md5sums" (env "--chdir=$Root" md5sum @($files -notmatch '^etc/'))
    if ($conffiles) { Set-Content "$Root/DEBIAN/conffiles" ($conffiles -replace '^', '/') }
    foreach ($script in 'preinst', 'postinst', 'prerm', 'postrm' | Where-Object { Test-Path "$Debian/$_" }) {
        Add-PackageFile "$Debian/$script" "$Root/DEBIAN/$script" 755
    }
    # Only the description may stay folded in a binary package.
    $fields, $description = (Get-Content "$Debian/control") -notmatch '^#' -join "`n" -split '(?m)(?=^Description:)'
    $fields = $fields.Replace("`n ", ' ').Replace('${version}', $version).Replace('${shlibs:Depends}', $libraries)
    Set-Content "$Root/DEBIAN/control" "$fields$description",
        "Version: $version", 'Architecture: amd64', "Maintainer: $Maintainer",
        "Installed-Size: $((du --summarize --apparent-size --block-size=1K $Root) -replace '\s.*')"
    Invoke-Program 'chmod', '-R', 'u=rwX,go=rX,a-s', $Root

    # xz would save a quarter of the size, and take ten times as long.
    New-Item -ItemType Directory $PackageFolder -Force | Out-Null
    Invoke-Program 'dpkg-deb', '--root-owner-group', '-Zgzip', '-z3', '--build', $Root,
        "$PackageFolder/${Name}_${version}_amd64.deb"
}

# The newest 10.0 version in a folder of the .NET installation.
function Get-NewestRuntimeFolder([string] $Path) {
    (Get-Item "artifacts/runtime/$Path/$([Environment]::Version.ToString(2)).*" |
        Sort-Object { [semver] $_.Name })[-1].FullName
}

# The very programs that the tests run, and beside them the runtime, where `esp` looks first.
function Add-Programs([string] $Root) {
    $folder = "$Root/usr/lib/esp"
    Add-PackageFiles (Get-ChildItem artifacts/bin -Exclude *.pdb, *.dbg, *.xml).FullName "$folder/bin"
    foreach ($part in 'host/fxr', 'shared/Microsoft.NETCore.App', 'shared/Microsoft.AspNetCore.App') {
        Add-PackageFiles (Get-NewestRuntimeFolder $part) "$folder/runtime/$part"
    }
    # Debuggers, tracing and other collectors are not needed, and a dump would hold keys.
    Get-ChildItem "$folder/runtime" -Recurse -Include createdump, libmscordbi.so, libmscordaccore.so, libclrgc*.so,
        libcoreclrtraceptprovider.so | Remove-Item
    Invoke-Program 'find', $folder, '-type', 'f', '-name', '*.*', '-exec', 'chmod', '644', '{}', '+'
    Invoke-Program (@('strip', '--strip-unneeded', '--remove-section=.comment') +
        (Get-Item "$folder/bin/esp-dataplane*", "$folder/bin/*.so").FullName)
    Add-PackageFile packaging/systemd/start-dataplane.sh "$folder/bin/start-dataplane" 755
    New-Item -ItemType Directory "$Root/usr/bin" | Out-Null
    Invoke-Program 'ln', '-s', '../lib/esp/bin/esp', "$Root/usr/bin/esp"
}

# Adds the notices of .NET and of each NuGet package in `esp`, and returns the text that lists them.
function Add-Licenses([string] $Root) {
    $folder = "$Root/usr/share/doc/esp/licenses"
    Add-PackageFiles artifacts/runtime/LICENSE.txt, artifacts/runtime/ThirdPartyNotices.txt "$folder/dotnet"
    if (-not (Test-Path "$folder/dotnet/LICENSE.txt")) { throw 'the .NET installation has no LICENSE.txt to pass on' }
    Add-PackageFiles /usr/share/doc/libdpdk-dev/copyright "$folder/dpdk"
    $cache = (dotnet nuget locals global-packages --list) -replace '^global-packages: '
    $libraries = (Get-Content artifacts/bin/esp.deps.json | ConvertFrom-Json -AsHashtable).libraries.Values
    $listed = foreach ($path in ($libraries | Where-Object type -eq package).path) {
        $about = ([xml] (Get-Content "$cache/$path/*.nuspec" -Raw)).package.metadata
        if (-not $about['license']) { throw "the NuGet package $path does not state its licence" }
        $notices = @(Get-ChildItem "$cache/$path" -File | Where-Object Name -match 'licen[sc]e|notice')
        Add-PackageFiles @($notices | ForEach-Object FullName) "$folder/$($about.id)"
        $license = $about.license.type -eq 'file' ? "see licenses/$($about.id)" : $about.license.InnerText
        $holder = $about['copyright'] ? $about.copyright : $about.authors
        "$($about.id) $($about.version)`n  $holder`n  License: $license`n"
    }
    (Get-Content LICENSE -Raw), (Get-Content packaging/debian/bundled -Raw) + $listed -join "`n"
}

function Add-Manual([string] $Root) {
    $share = "$Root/usr/share"
    Add-PackageFiles README.md, LICENSE, docs, examples "$share/doc/esp"
    Add-PackageFiles packaging/esp.schema.json, packaging/monitoring "$share/esp"
    Add-PackageFile packaging/completion/esp.bash "$share/bash-completion/completions/esp"
    Add-PackageFile packaging/completion/esp.zsh "$share/zsh/vendor-completions/_esp"
    Add-PackageFile packaging/completion/esp.fish "$share/fish/vendor_completions.d/esp.fish"
    Invoke-Program "$Root/usr/bin/esp", 'man-pages', "$share/man/man1"
    Invoke-Program 'gzip', '-9nr', "$share/man"
    Add-PackageDocuments $Root esp (Add-Licenses $Root)
    Invoke-Program 'find', $share, '-type', 'f', '-exec', 'chmod', '644', '{}', '+'
}

# The package's /usr as one folder that runs wherever it is unpacked. Its units expect that to be /usr/local.
function New-Tarball([string] $Root) {
    $name = "esp_$(Get-ProductVersion)_amd64"
    $folder = New-PackageRoot tarball
    Invoke-Program 'cp', '--archive', '--link', "$Root/usr", "$folder/$name"
    Add-PackageFiles "$Root/lib/*" "$folder/$name/lib"
    Add-PackageFiles packaging/esp.json "$folder/$name/share/esp"
    foreach ($file in Get-Item "$folder/$name/lib/systemd/system/*", "$folder/$name/share/esp/esp.json") {
        Set-Content $file ((Get-Content $file) -replace '/usr/', '/usr/local/')
    }
    Invoke-Program 'mv', "$folder/$name/share/zsh/vendor-completions", "$folder/$name/share/zsh/site-functions"
    Invoke-Program 'tar', '--create', '--use-compress-program=gzip -3', '--owner=0', '--group=0', '--sort=name',
        '--mode=u=rwX,go=rX', '--exclude=lintian', "--file=$PackageFolder/$name.tar.gz", "--directory=$folder", $name
}

function Build-Package {
    $inputs = Get-ChildItem artifacts/bin, build, docs, examples, packaging, README.md, LICENSE -Recurse -File
    $stamp, $stampFile = (Get-FileStamp $inputs), "$PackageFolder/.sources"
    $files = 'deb', 'tar.gz' | ForEach-Object { "$PackageFolder/esp_$(Get-ProductVersion)_amd64.$_" }
    if ($false -notin (Test-Path ($files + $stampFile)) -and (Get-Content $stampFile -Raw) -ceq $stamp) {
        Write-Step "$($files[0]) is up to date"
        return
    }
    Write-Step 'Packaging esp'
    Remove-Item $stampFile, "$PackageFolder/esp_*" -Force -ErrorAction Ignore
    $root = New-PackageRoot esp
    Add-Programs $root
    Add-Manual $root
    Add-PackageFile packaging/esp.json "$root/etc/esp/esp.json"
    Add-PackageFiles packaging/systemd/*.service "$root/lib/systemd/system"
    Add-PackageFiles packaging/systemd/*.rules "$root/lib/udev/rules.d"
    New-DebianPackage $root esp packaging/debian
    New-Tarball $root
    Set-Content $stampFile $stamp -NoNewline
    Write-Step "Built $($files -join ' and ')"
}
