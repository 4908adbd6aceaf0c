"""A list of facts about the public interface, and the rules by which a later build keeps or breaks each."""

from collections.abc import Callable, Iterable
from pathlib import Path

Words = set[str]

# For each relation: whether today's words keep the promise of the released ones.
_KEEPS: dict[str, Callable[[Words, Words], bool]] = {
    # What a user may send or rely on can grow.
    "offers": lambda released, today: today >= released,
    # The types of what a user reads cannot grow. No words stand for a field whose type is not known.
    "is": lambda released, today: today <= released or not released,
    # Nor can what a user has to give.
    "needs": lambda released, today: today <= released,
    "equals": lambda released, today: today == released,
    "from": lambda released, today: min(map(float, today)) <= min(map(float, released)),
    "to": lambda released, today: max(map(float, today)) >= max(map(float, released)),
}
_LIMITS = "from", "to"


class Interface:
    """As text, each `[subject]` is followed by its facts, one a line: `name: relation words`."""

    def __init__(self) -> None:
        self.facts: dict[tuple[str, str, str], Words] = {}

    def note(self, subject: str, name: str, relation: str, words: Iterable[object]) -> None:
        """Adds to the words that the fact has already."""
        self.facts.setdefault((subject, name, relation), set()).update(map(str, words))

    def broken_by(self, today: "Interface") -> list[str]:
        """One sentence for each fact that no longer holds."""
        found = []
        for (subject, name, relation), released in sorted(self.facts.items()):
            words = today.facts.get((subject, name, relation))
            promise = f"[{subject}] {_line(name, relation, released)}"
            if words is None:
                if relation not in _LIMITS:
                    found.append(f"{promise} -- is gone")
            elif not _KEEPS[relation](released, words):
                change = f"lacks {_joined(released - words)}" if relation == "offers" else f"is now {_joined(words)}"
                found.append(f"{promise} -- {change}")
        return found

    def save(self, file: Path) -> None:
        sections: dict[str, str] = {}
        for (subject, name, relation), words in sorted(self.facts.items()):
            sections[subject] = sections.get(subject, f"[{subject}]\n") + _line(name, relation, words) + "\n"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("\n".join(sections.values()))

    @staticmethod
    def parse(text: str) -> "Interface":
        interface, subject = Interface(), ""
        for line in filter(None, text.splitlines()):
            if line.startswith("["):
                subject = line[1:-1]
            else:
                name, rest = line.split(": ")
                relation, *words = rest.split()
                interface.note(subject, name, relation, words)
        return interface


def _joined(words: Words) -> str:
    return " ".join(sorted(words))


def _line(name: str, relation: str, words: Words) -> str:
    return f"{name}: {relation} {_joined(words)}".rstrip()
