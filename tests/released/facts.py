"""Facts map each subject to its traits. In a file, each line is `subject: trait, trait`."""

from pathlib import Path

HERE = Path(__file__).parent


def pinned_files(topic):
    """One for each release."""
    return sorted(HERE.glob(f"[0-9]*/{topic}.txt"))


def line_for(subject, traits):
    return f"{subject}: {', '.join(sorted(traits))}" if traits else subject


def write_facts(path, facts, heading):
    lines = [f"# {heading}", *(line_for(subject, facts[subject]) for subject in sorted(facts)), ""]
    path.write_text("\n".join(lines), encoding="utf-8")
    assert read_facts(path) == {subject: set(traits) for subject, traits in facts.items()}


def read_facts(path):
    lines = [line for line in path.read_text(encoding="utf-8").splitlines() if not line.startswith("#")]
    parts = [line.partition(": ") for line in lines]
    return {subject: set(traits.split(", ")) if traits else set() for subject, _, traits in parts}


def losses(pinned, present):
    """Gives a line for each subject that is gone, or that has lost a trait."""
    return [
        f"{subject} is gone" if subject not in present else line_for(f"{subject} has lost", lost)
        for subject, traits in pinned.items()
        if (lost := traits - set(present.get(subject, ()))) or subject not in present
    ]
