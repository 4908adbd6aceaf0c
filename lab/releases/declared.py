"""The interface that a build declares: in its OpenAPI document, its JSON Schema and its manual pages."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from lab import Json
from lab.gateway import ESP, Gateway
from lab.releases.interface import Interface

_BOUNDS = {"minimum": ("", "from"), "maximum": ("", "to"), "minItems": (" count", "from"), "maxItems": (" count", "to"),
           "minLength": (" length", "from"), "maxLength": (" length", "to")}


def declared_by(gateway: Gateway) -> dict[str, Interface]:
    """Each list by its name. The gateway must be running."""
    pages = gateway.host.folder / "man"
    gateway.host.run(f"{ESP} man-pages {pages}")
    return {"routes": _routes(json.loads(gateway.api.request("GET", "/openapi/v1.json")[1])),
            "configuration": _configuration(json.loads(gateway.host.run(f"{ESP} schema"))),
            "commands": _commands(pages)}


def _choices_in(description: str) -> list[str]:
    """Some choices are listed only at the start of a description, as in "clear, wire or both"."""
    found = re.match(r"(?:[a-z0-9-]+(?:, | or ))+[a-z0-9-]+(?=[.;]|$)", description.replace(" (default)", ""))
    return re.split(", | or ", found[0]) if found else []


class _Fields:
    """Notes each field of a JSON Schema by its path, so that the names of the schema's own parts do not count."""

    def __init__(self, interface: Interface, document: Json, subject: str, is_input: bool) -> None:
        self._interface, self._document, self._subject, self._is_input = interface, document, subject, is_input

    def note(self, path: str, schema: Json) -> None:
        for part in self._parts(schema):
            if not part.get("writeOnly") or self._is_input:
                self._note_value(path, part)
                self._note_members(path, part)

    def _parts(self, schema: Json) -> Iterator[Json]:
        yield schema
        if "$ref" in schema:
            target = self._document
            for step in schema["$ref"].split("/")[1:]:
                target = target[step]
            yield from self._parts(target)
        for part in schema.get("oneOf", []) + schema.get("anyOf", []) + schema.get("allOf", []):
            yield from self._parts(part)

    def _note_value(self, path: str, schema: Json) -> None:
        note, types = self._interface.note, schema.get("type", [])
        note(self._subject, path, "offers" if self._is_input else "is", [types] if isinstance(types, str) else types)
        if choices := schema.get("enum") or _choices_in(schema.get("description", "")):
            note(self._subject, f"{path} choice", "offers", choices)
        if not self._is_input:
            return
        if schema.get("default") is not None:
            note(self._subject, f"{path} default", "equals", [json.dumps(schema["default"], separators=(",", ":"))])
        for keyword, (suffix, relation) in _BOUNDS.items():
            if keyword in schema:
                note(self._subject, path + suffix, relation, [schema[keyword]])

    def _note_members(self, path: str, schema: Json) -> None:
        if "properties" in schema and self._is_input:
            self._interface.note(self._subject, path, "needs", schema.get("required", []))
        for name, member in schema.get("properties", {}).items():
            self.note(f"{path}.{name}", member)
        for pattern, member in schema.get("patternProperties", {}).items():
            for name in pattern.strip("^()$").split("|"):
                self.note(f"{path}.{name}", member)
        for keyword, suffix in ("items", "[]"), ("additionalProperties", ".*"):
            if isinstance(schema.get(keyword), dict):
                self.note(path + suffix, schema[keyword])


def _routes(document: Json) -> Interface:
    interface = Interface()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            taken = _Fields(interface, document, route, is_input=True)
            interface.note(route, "status", "offers", operation["responses"])
            query = [each for each in operation.get("parameters", []) if each["in"] == "query"]
            interface.note(route, "query", "needs", [each["name"] for each in query if each.get("required")])
            for each in query:
                taken.note(f"query.{each['name']}", each["schema"] | {"description": each.get("description", "")})
            for content in operation.get("requestBody", {}).get("content", {}).values():
                taken.note("body", content["schema"])
            for reply in operation["responses"].values():
                for media_type, content in reply.get("content", {}).items():
                    # All routes share one kind of refusal, which is listed once.
                    subject = "any refusal" if media_type == "application/problem+json" else route
                    interface.note(subject, "media type", "offers", [media_type])
                    _Fields(interface, document, subject, is_input=False).note("reply", content.get("schema", {}))
    return interface


def _configuration(schema: Json) -> Interface:
    interface = Interface()
    _Fields(interface, schema, "configuration", is_input=True).note("file", schema)
    return interface


def _commands(pages: Path) -> Interface:
    interface = Interface()
    for page in pages.iterdir():
        text = re.sub(r"\\f[BIR]|\\&", "", page.read_text()).replace("\\-", "-")
        sections = dict(re.findall(r'^\.SS "(.*)"\n((?s:.*?))(?=^\.S[SH])', text, re.MULTILINE))
        if page.name == "esp.1":
            _note_options(interface, "esp", text)
        # The synopsis has a line for each section, in the same order.
        usages = text.split(".SH SYNOPSIS\n")[1].split("\n.SH")[0].split("\n.br\n")
        for (command, section), usage in zip(sections.items(), usages):
            _note_options(interface, command, section)
            _note_usage(interface, command, usage.removeprefix(command))
    return interface


def _note_options(interface: Interface, command: str, section: str) -> None:
    for names, value, description in re.findall(r"^\.TP\n(-\S+(?:, -\S+)*)(?: (\S+))?\n(.*)", section, re.MULTILINE):
        for name in names.split(", "):
            interface.note(command, name, "equals", ["value" if value else "switch"])
            if choices := value.split("|") if "|" in value else _choices_in(description):
                interface.note(command, f"{name} choice", "offers", choices)


def _note_usage(interface: Interface, command: str, usage: str) -> None:
    interface.note(command, "options", "needs", re.findall(r" (--\S+)", usage))
    arguments = re.sub(r" --\S+ \S+| \[OPTION\]\.\.\.", "", usage).split()
    interface.note(command, "arguments", "from", [sum(not each.startswith("[") for each in arguments)])
    interface.note(command, "arguments", "to", ["inf" if "..." in "".join(arguments) else len(arguments)])
    for number, argument in enumerate(arguments, 1):
        interface.note(command, f"argument {number}", "equals", [argument.strip("[].")])
