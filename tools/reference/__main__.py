from pathlib import Path

import click

from tools.reference.markdown import MISSING
from tools.reference.pages import FOLDER, PAGES


@click.command()
@click.option("--missing", is_flag=True, help="Write nothing, and list what lacks a description.")
@click.option("--folder", type=Path, default=FOLDER, help="Write the pages there.")
@click.argument("word", default="")
def main(missing: bool, folder: Path, word: str) -> None:
    """Write the pages in docs/reference/, or those whose names have WORD in them."""
    for name in (name for name in PAGES if word in name):
        text = PAGES[name]()
        if not missing:
            (folder / name).write_text(text)
            continue
        heading = ""
        for line in text.splitlines():
            heading = line.lstrip("# ") if line.startswith("#") else heading
            if MISSING in line:
                click.echo(f"{name}: {heading}: {line.strip('| ').partition(' |')[0]}")


main()
