"""`esp` as an operator types it on a site's gateway."""

import json
import shlex

from lab.gateway import ESP


def command(site, line):
    return f"{shlex.quote(str(ESP))} {line} --config {site.gateway.config_file}"


def esp(site, line, stdin=""):
    return site.gateway.host.run(command(site, line), stdin)


def report(site, line, stdin=""):
    return json.loads(esp(site, f"{line} --json", stdin))


def refusal(site, line, stdin="", status=1):
    result = site.gateway.host.attempt(command(site, line), stdin)
    assert (result.returncode, result.stdout) == (status, ""), result.stderr
    return result.stderr
